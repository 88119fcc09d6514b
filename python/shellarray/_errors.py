"""The errors that no built-in one fits."""


class FormatError(OSError):
    """The file is not a shellarray file, is damaged, lacks its log, or needs a later version."""

    __module__ = "shellarray"


class CommitGoneError(OSError):
    """The commit that a pickled or forked reader had is no longer in the file.

    A commit is kept for as long as some reader shows it, so keep the original open.
    """

    __module__ = "shellarray"


class TooLargeError(OSError, ValueError):
    """A shape or a coordinate is past what 64 bits, the file system or the process's limits allow."""

    __module__ = "shellarray"
