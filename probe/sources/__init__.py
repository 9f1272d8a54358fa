"""Where packets come from: capture files, interfaces and UDP sockets."""
