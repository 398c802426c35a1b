"""The gate on the wall clock and an MQTT broker, and the clients on either side of it."""
