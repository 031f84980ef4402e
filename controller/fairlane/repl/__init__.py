"""The REPL. Its commands, help, completion and tables all follow from the services' `@command` methods."""
