"""Turn the advice in a message from Python's words into the shell's."""


def in_shell_words(message: str) -> str:
    return message
