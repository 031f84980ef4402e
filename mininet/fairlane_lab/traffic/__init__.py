"""The lab's traffic generator and sink. They run as threads, on sockets that live in the hosts."""
