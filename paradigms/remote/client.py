"""The console's side: finding the run that is under way in a study, and talking to it."""

import socket
from contextlib import closing, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import BaseModel

from paradigms.remote.messages import Address, Command, Planting, RunSetup, RunStatus
from studyio.errors import UserError

_ANSWER_S, _COMMAND_S = 3.0, 10.0


class NoAnswer(UserError):
    pass


@dataclass(frozen=True)
class RemoteRun:
    study: Path
    address: Address

    def status(self) -> RunStatus:
        return RunStatus.model_validate_json(self._ask("/status"))

    def setup(self) -> RunSetup:
        return RunSetup.model_validate_json(self._ask("/setup"))

    def obey(self, command: Command) -> None:
        self._ask("/command", command)

    def plant(self, planting: Planting) -> None:
        self._ask("/faults", planting)

    def has_ended(self) -> bool:
        """A run that was killed leaves its address behind, but not its lock."""
        name = self.address.name
        if _read_address(name.address_file(self.study)) != self.address:
            return True
        try:
            with FileLock(name.lock_file(self.study), timeout=0), suppress(OSError):
                name.address_file(self.study).unlink()
        except Timeout:
            return False
        return True

    def _ask(self, route: str, body: BaseModel | None = None) -> bytes:
        patience_s = _COMMAND_S if body else _ANSWER_S
        with suppress(OSError, HTTPException):
            with closing(HTTPConnection("127.0.0.1", self.address.port, timeout=patience_s)) as connection:
                sent = body.model_dump_json().encode() if body else None
                connection.request("POST" if body else "GET", f"{route}?key={self.address.key}", sent)
                reply = connection.getresponse()
                content = reply.read()
            if reply.status == HTTPStatus.OK:
                return content
            if reply.status == HTTPStatus.BAD_REQUEST:
                raise UserError(content.decode(errors="replace"))
        raise NoAnswer("The run does not answer. Look at the subject's window, whose keys still work.")


def _read_address(path: Path) -> Address | None:
    try:
        return Address.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None


def find_run(study: Path) -> RemoteRun | None:
    """One that is under way on this computer."""
    addresses = filter(None, map(_read_address, sorted(study.glob(".running-*.json"))))
    runs = (RemoteRun(study, address) for address in addresses if address.host == socket.gethostname())
    return next((run for run in runs if not run.has_ended()), None)
