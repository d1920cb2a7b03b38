"""Files that are not trusted: unpacked and read in a child process, within limits."""
