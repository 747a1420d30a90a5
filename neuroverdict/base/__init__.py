"""What every part shares: the stream types, errors, limits and safe output."""

# glibc returns freed memory to the system once it exceeds twice the largest block freed so far (see
# mallopt(3)). After one block of 16 MB, a window's temporary arrays are reused, and not paged in
# anew for each window, which can double its cost. This block is never touched, so it takes no time.
bytes(2**24)
