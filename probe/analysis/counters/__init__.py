"""What is counted for each feed. Only the class that holds a counter changes it."""
