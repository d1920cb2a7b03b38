"""The limits on what is read. The IEEE 8500-node feeder is 2.5 MB in 30 files, two deep."""

# Uploads, which are untrusted.
UPLOAD_BYTES = 100 * 2**20  # all files together, as sent
UNPACKED_BYTES = 400 * 2**20  # all files together, after unzipping
FILES = 10_000
UPLOAD_NODES = 100_000
UPLOAD_SECONDS = 120.0
UPLOAD_MEMORY_BYTES = 2 * 2**30  # of the process that reads

# Local OpenDSS scripts, which are the user's own but can still make the library hang.
LOCAL_NODES = 2_000_000
LOCAL_SECONDS = 1800.0
LOCAL_MEMORY_BYTES = 8 * 2**30

# Any OpenDSS script.
INCLUDE_DEPTH = 32
