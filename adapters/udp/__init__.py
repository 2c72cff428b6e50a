"""UDP packets of real-time simulators: OPAL-RT AsyncIP, RTDS GTNET-SKT, VILLAS binary and raw."""
