from tests.commands.in_process import in_process  # noqa: F401
