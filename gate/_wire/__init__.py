"""Messages, bundles and drops as bytes on topics."""

from gate._wire.decoder import Decoder
from gate._wire.encoder import Format, decode_bundle, encode, encode_message
from gate._wire.topics import bundles_topic, drops_topic, input_topic

__all__ = [
    "Decoder",
    "Format",
    "bundles_topic",
    "decode_bundle",
    "drops_topic",
    "encode",
    "encode_message",
    "input_topic",
]
