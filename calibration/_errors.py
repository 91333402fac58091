"""The two ways in which a command ends without a result."""


class StudyError(ValueError):
    """A study, a setting or a run folder is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The run failed. Finished work is in the run folder, and the same command resumes it."""
