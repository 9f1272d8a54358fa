"""Channel lists: the M3U playlist or CSV sheet that an operator already keeps, as entries of `streams`."""
