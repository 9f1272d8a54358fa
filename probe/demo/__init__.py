"""The whole product shown in one command."""
