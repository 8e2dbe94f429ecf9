"""The keys for shared rigs and licences, and for runs that nobody watches."""

from typing import Annotated, Any, Literal, get_args

from orchestrator.campaign.schema.fields import Section, one_of
from orchestrator.campaign.schema.oracle import Command

Event = Literal["finished", "failed", "stalled", "waiting"]


class Notify(Section):
    command: Command
    """This command runs in the campaign's folder, and reads the event as JSON from stdin."""
    events: list[Annotated[Event, one_of(*get_args(Event))]] = list(get_args(Event))
    """The command runs at these events. By default, it runs at all of them."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"command": data} if isinstance(data, str | list) else data
