"""pluggy's decorators for this project."""

import pluggy

hookspec = pluggy.HookspecMarker("kennfeld")
hookimpl = pluggy.HookimplMarker("kennfeld")
