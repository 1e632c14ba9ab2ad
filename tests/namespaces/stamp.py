"""STAMP by Scapy's layers, which share nothing with Linegauge's.

reflect PORT    answers probes statelessly, as TWAMP-Light does, and prints each
probe HOST PORT sends three probes, and prints each answer
sign HOST PORT KEY  sends one authenticated probe with a hexadecimal key, and prints the answer
"""

import hmac
import json
import socket
import struct
import sys
import time

from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as Answer
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as Probe

NTP_EPOCH = 2_208_988_800
TWAMP_LIGHT_BYTES = 41


def now() -> float:
    return time.time() + NTP_EPOCH


def show(**fields: float) -> None:
    print(json.dumps(fields), flush=True)


def reflect(udp: socket.socket, port: int) -> None:
    udp.bind(("0.0.0.0", port))
    print("reflecting", flush=True)
    while True:
        data, sender = udp.recvfrom(2000)
        received, probe = now(), Probe(data)
        show(
            size=len(data),
            seq=probe.seq,
            age=received - float(probe.ts),
            multiplier=probe.err_estimate.multiplier,
            mbz=probe.mbz,
        )
        time.sleep(0.03)
        answer = Answer(seq=probe.seq, seq_sender=probe.seq, ts_rx=received, ts=now())
        # Scapy rounds timestamps, and the sender's must go back exactly.
        packet = bytes(answer)[:28] + data[4:14] + bytes(answer)[38:]
        udp.sendto(packet[:TWAMP_LIGHT_BYTES], sender)


def probe(udp: socket.socket, host: str, port: int) -> None:
    udp.settimeout(30)
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 99)
    for sequence in (0, 5, 6):
        udp.sendto(bytes(Probe(seq=sequence, ts=now(), ssid=77)), (host, port))
        answer = Answer(udp.recv(2000))
        times = [float(each) for each in (answer.ts_sender, answer.ts_rx, answer.ts)] + [now()]
        show(
            seq=answer.seq,
            seq_sender=answer.seq_sender,
            ssid=answer.ssid,
            ttl=answer.ttl_sender,
            in_order=times == sorted(times),
        )


def sign(udp: socket.socket, host: str, port: int, key: bytes) -> None:
    """Scapy has no authenticated packets, so these are laid out from RFC 8762's figures 4 and 6."""
    udp.settimeout(30)
    sent = int(now() * 2**32) % 2**64
    body = struct.pack("!I12xQH70x", 5, sent, 1)
    udp.sendto(body + hmac.digest(key, body, "sha256")[:16], (host, port))
    answer = udp.recv(2000)
    sequence, echoed, mac = struct.unpack("!48xI12xQ24x16s", answer)
    is_signed = mac == hmac.digest(key, answer[:96], "sha256")[:16]
    show(seq_sender=sequence, echoed=echoed == sent, signed=is_signed)


with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as own:
    if sys.argv[1] == "reflect":
        reflect(own, int(sys.argv[2]))
    elif sys.argv[1] == "sign":
        sign(own, sys.argv[2], int(sys.argv[3]), bytes.fromhex(sys.argv[4]))
    else:
        probe(own, sys.argv[2], int(sys.argv[3]))
