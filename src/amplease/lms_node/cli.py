"""The `amplease-lms` command."""

from amplease.node_runtime.off.quick import exit_if_done


def main() -> None:
    exit_if_done("lms", "/etc/amplease/lms.toml")
    from amplease.lms_node.commands import parser

    parser.main()
