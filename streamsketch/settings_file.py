"""Reading the TOML file that consumers and workers share, so that it means the same to both."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from streamsketch.errors import UsageError

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read the settings in {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def expanded(value: Any, path: Path) -> Any:
    """With each `${NAME}` replaced from the environment. `$${NAME}` gives those characters."""

    def variable(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if match[2] not in os.environ:
            raise UsageError(f"{path} uses {match[0]}, but that environment variable is not set")
        return os.environ[match[2]]

    if isinstance(value, dict):
        return {name: expanded(inner, path) for name, inner in value.items()}
    if isinstance(value, list):
        return [expanded(inner, path) for inner in value]
    return _VARIABLE.sub(variable, value) if isinstance(value, str) else value


def located(name: str, folder: Path) -> str:
    """A relative path starts at the folder of the settings file."""
    return name if "://" in name or name == "-" else str(folder / os.path.expanduser(name))
