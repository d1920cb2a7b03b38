"""Running a script in the OpenDSS library. For the child process only."""
