"""One lightning strike, published with paho and msgpack alone: a sensor needs none of our code.

python examples/publisher.py HOST PORT
"""

import sys
import time

import msgpack
import paho.mqtt.client as mqtt

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_start()


def publish(path, **message):
    topic = f"twi/default/in/{path}"
    client.publish(topic, msgpack.packb(message), qos=1).wait_for_publish(timeout=5)


# A node ticks its own counter once per observation, from 1. `ts` may be in s, ms, µs or ns.
strike = time.time_ns()
publish("flash", ts=strike, vc={"bs": 1}, data={"lux": 90_000})

# A photodiode saw the flash and triggered the camera, which passes on its stamp and its counter.
time.sleep(0.05)
clock = {"photodiode": 1, "camera": 1}
publish("traffic", ts=time.time_ns(), origin=strike, vc=clock, data={"cars": 3})

# Sound is slow. The path's lag is what lets the gate join this to the flash.
time.sleep(0.15)
publish("thunder", ts=time.time_ns(), vc={"mic": 1}, data={"db": 112})

client.disconnect()
client.loop_stop()
