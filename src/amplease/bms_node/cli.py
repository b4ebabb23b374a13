"""The `amplease-bms` command."""

from amplease.node_runtime.off.quick import exit_if_done


def main() -> None:
    exit_if_done("bms", "/etc/amplease/bms.toml")
    from amplease.bms_node.commands import parser

    parser.main()
