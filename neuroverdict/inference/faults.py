"""Keeps a live recording going when the analysis or another output fails."""

from collections.abc import Callable

from neuroverdict.inference.messages import Message


class Faults:
    """With `deferred`, an error waits for the end of the run. Otherwise it is raised at once."""

    def __init__(self, deferred: bool = False) -> None:
        self._deferred = deferred
        self.errors: dict[str, Exception] = {}
        """By the part of the run that has failed, and is now left out."""

    def add(self, part: str, error: Exception) -> None:
        """Take the error of a part, such as `analysis`."""
        if not self._deferred:
            raise error
        self.errors.setdefault(part, error)

    def guarded(
        self, part: str, listener: Callable[[Message], object]
    ) -> Callable[[Message], None]:
        """The same listener, which hears nothing more once it has failed."""

        def listen(message: Message) -> None:
            if part not in self.errors:
                try:
                    listener(message)
                except Exception as error:
                    self.add(part, error)

        return listen

    def raise_first(self) -> None:
        """Raise the first error that has waited, if there is one."""
        for error in self.errors.values():
            raise error
