"""The kernel's file for a DS18B20."""

from amplease.bms_node.drivers.ds18b20 import crc8


def w1_slave_text(temperature_c: float) -> str:
    sixteenths = min(max(round(temperature_c * 16), -55 * 16), 2047)
    scratchpad = sixteenths.to_bytes(2, "little", signed=True) + bytes.fromhex("4b467fff0c10")
    crc = crc8(scratchpad)
    shown = (scratchpad + bytes([crc])).hex(" ")
    return f"{shown} : crc={crc:02x} YES\n{shown} t={int(sixteenths * 1000 / 16)}\n"
