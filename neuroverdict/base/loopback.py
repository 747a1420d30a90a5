"""The liblsl configuration that keeps discovery on this machine."""

QUIET = "[log]\nlevel = -3\n"
LOOPBACK = (
    "[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "MachineAddresses = {127.0.0.1}\n"
    "[lab]\nKnownPeers = {127.0.0.1}\n"
)
