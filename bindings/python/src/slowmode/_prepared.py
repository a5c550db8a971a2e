"""What the methods of a hierarchy share, in whichever file they are."""

from collections.abc import Mapping

from . import _library as c
from ._chain import Chain
from ._options import Setting, new_options
from ._progress import Listener, watched


class Prepared:
    """The library's hierarchy, with the chain and the options of its setup."""

    _handle: c.Handle
    _chain: Chain
    _settings: dict[str, Setting]

    def _ask(
        self, name: str, progress: Listener | None, options: Mapping[str, Setting], *arguments: object
    ) -> str | None:
        """Calls a function whose first arguments are the hierarchy and the options, which override the setup's."""
        settings = new_options({**self._settings, **options})
        with watched(progress):
            return c.call(name, self._handle, settings, *arguments)
