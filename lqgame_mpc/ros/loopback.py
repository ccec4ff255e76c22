"""A ROS graph of one's own: on loopback, in a domain that nobody else on the machine uses."""

from __future__ import annotations

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import LQGameError

#: The domains whose ports lie outside Linux's ephemeral range, least popular first.
_DOMAINS = (*range(231, 214, -1), *range(101, 0, -1))

# ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST alone would still listen on every interface.
_FAST_DDS_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>loopback</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>{buffer}</receiveBufferSize>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>loopback</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
"""
#: The default has room for the odometry of about 90 vehicles. The kernel may grant less.
_RECEIVE_BUFFER = 1 << 21
_REACHING_OUT = (
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "ROS2_EASY_MODE",
    "CYCLONEDDS_URI",
)


@contextmanager
def private_graph(folder: Path) -> Iterator[dict[str, str]]:
    """Give the environment for processes that see each other and nothing else."""
    environment = {key: value for key, value in os.environ.items() if key not in _REACHING_OUT}
    if "fastrtps" in (environment.get("RMW_IMPLEMENTATION") or "fastrtps"):
        profile = folder / "loopback.xml"
        profile.write_text(_FAST_DDS_PROFILE.format(buffer=_RECEIVE_BUFFER))
        environment.update(
            FASTDDS_DEFAULT_PROFILES_FILE=str(profile),
            SKIP_DEFAULT_XML_FILE="1",
            ROS_AUTOMATIC_DISCOVERY_RANGE="SYSTEM_DEFAULT",
        )
        # Version 2 knows only the old name, which version 3 warns about.
        if _has_library("libfastrtps") or not _has_library("libfastdds"):
            environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(profile)
    else:
        environment.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_LOCALHOST_ONLY="1")
    for domain in _DOMAINS:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
            if str(domain) != os.environ.get("ROS_DOMAIN_ID") and _claim(claim, domain):
                yield {**environment, "ROS_DOMAIN_ID": str(domain)}
                return
    raise LQGameError("every ROS domain on this machine is in use")


def _has_library(name: str) -> bool:
    folders = filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep))
    return any(any(Path(folder).glob(f"{name}.so*")) for folder in folders)


def _claim(claim: socket.socket, domain: int) -> bool:
    """Hold a spare port of the domain, unless it is held or a DDS participant is there."""
    discovery = 7400 + 250 * domain
    try:
        claim.bind(("127.0.0.1", discovery + 9))
        # Every participant listens on one of these, and then binding to it fails.
        for port in (discovery, *range(discovery + 10, discovery + 250, 2)):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True
