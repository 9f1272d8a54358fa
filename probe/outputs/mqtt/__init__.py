"""Publishing to an MQTT broker."""

from probe.outputs.mqtt.publisher import MqttPublisher

__all__ = ["MqttPublisher"]
