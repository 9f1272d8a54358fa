"""Packets and loss per SVC or MVC layer."""

from typing import Final

from mypy_extensions import i64

MAX_LAYERS: Final = 32
CHANCE_PACKETS: Final = 8  # noise gives a layer fewer before it is known for noise


class Layer:
    def __init__(self, name: str) -> None:
        self.name = name
        self.packets: i64 = 0
        self.packets_lost: i64 = 0
        self.size: i64 = 0
        self.last_packet: i64 = -1


class Layers:
    """The layers above the base, which is number 0."""

    def __init__(self) -> None:
        self.upper: list[Layer] = []
        self.packets: i64 = 0

    def number(self, name: str) -> i64:
        for index, layer in enumerate(self.upper):
            if layer.name == name:
                return index + 1
        if len(self.upper) < MAX_LAYERS and (name or not self.upper):
            self.upper.append(Layer(name or "upper"))
        return len(self.upper)

    def forget_chance_layers(self) -> None:
        while self.upper and self.upper[-1].packets < CHANCE_PACKETS:
            self.packets -= self.upper.pop().packets

    def get(self, number: i64) -> Layer:
        return self.upper[number - 1]

    def count(self, number: i64, packet: i64, size: i64) -> bool:
        """True if the flow's packet number `packet` is the layer's first sight of it."""
        layer = self.get(number)
        layer.size += size
        if layer.last_packet == packet:
            return False
        layer.last_packet = packet
        layer.packets += 1
        self.packets += 1
        return True
