"""``torch-eral check-gpu``: check the kernels on a card, and time a batch beside the CPU."""

import argparse


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    text = "check the GPU kernels, time a batch beside the CPU, and print a table to send us"
    parser = subparsers.add_parser("check-gpu", help=text, description=text)
    parser.add_argument("--device", default="cuda", help="the card to check (default: cuda)")
    parser.add_argument("--runs", type=int, default=600, help="in the timed batch (default: 600)")
    parser.add_argument(
        "--generations", type=int, default=100, help="of the timed batch (default: 100)"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from torch_eral.arguments import whole_number
    from torch_eral.cli import gpu_report
    from torch_eral.devices import read_device

    runs = whole_number("--runs", args.runs, 1)
    generations = whole_number("--generations", args.generations, 1)
    return 0 if gpu_report.report(read_device(args.device, None), runs, generations) else 1
