"""Which inputs a config asks for, at the start and after a reload."""

import logging

from probe.config import Config
from probe.daemon.channel_input import ChannelListInput, wanted_addresses
from probe.daemon.inputs import Input, InterfaceInput, ListenInput
from probe.daemon.pool import WorkerPool
from probe.daemon.subscription import Subscriptions
from probe.errors import InputError

log = logging.getLogger(__name__)


class InputPlan:
    """Refuses what is plainly wrong before anything is started."""

    def __init__(self, config: Config) -> None:
        capture = config.capture
        if capture.filter and not capture.interfaces:
            log.warning("the capture filter applies to interfaces only, and there is none")
        self._subscriptions = Subscriptions()
        self.inputs: list[Input] = [  # changed in place, so that those who hold it see a reload
            *(InterfaceInput(name, capture, config.dual_paths) for name in dict.fromkeys(capture.interfaces)),
            *(ListenInput(url, config, self._subscriptions) for url in dict.fromkeys(capture.listen)),
        ]
        self._channels: ChannelListInput | None = None
        if wanted_addresses(config):
            self._channels = ChannelListInput(config, self._subscriptions)
            self.inputs.append(self._channels)
        if not self.inputs:
            raise InputError(
                "nothing to capture: give --interface NAME, --listen udp://ADDRESS:PORT or --channels FILE, "
                "or set capture.interfaces, capture.listen or channels in the config"
            )

    def reconfigure(self, config: Config, pool: WorkerPool) -> None:
        """Follows the channel list; the other inputs need a restart. Raises InputError, changing nothing."""
        is_wanted = bool(wanted_addresses(config))
        if not is_wanted and self.inputs == [self._channels]:
            raise InputError("the new config leaves nothing to capture")
        if self._channels is None and is_wanted:
            self._channels = ChannelListInput(config, self._subscriptions)
            self.inputs.append(self._channels)
        if self._channels is not None:
            self._channels.reconfigure(config, pool)
            if not is_wanted:
                self.inputs.remove(self._channels)
                self._channels = None
