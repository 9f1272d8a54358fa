"""`qoe-probe lab dataset`"""

from pathlib import Path

import click

from probe.cli.lab._options import jobs_option, seed_option, target_option
from probe.lab.transmission.encode import ENCODERS, Codec


@click.command()
@click.argument("videos", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Where the dataset goes.",
)
@click.option(
    "--encodings",
    type=click.IntRange(1, 999_999),
    default=200,
    show_default=True,
    metavar="N",
    help="Scenes to encode, shared evenly among the clips.",
)
@click.option(
    "--trials",
    type=click.IntRange(1, 1000),
    default=9,
    show_default=True,
    metavar="N",
    help="Loss patterns for each encoding; half as many for large pictures.",
)
@click.option(
    "--codec",
    "codecs",
    type=click.Choice(list(ENCODERS)),
    multiple=True,
    help="Only this codec; repeatable.  [default: h264, hevc and mpeg2]",
)
@click.option(
    "--max-height",
    type=click.IntRange(144),
    default=1080,
    show_default=True,
    metavar="LINES",
    help="Leave out taller pictures.",
)
@click.option(
    "--min-height", type=click.IntRange(0), default=0, metavar="LINES", help="Leave out smaller pictures."
)
@click.option("--openh264", is_flag=True, help="Encode some of the H.264 with OpenH264; needs GStreamer.")
@click.option(
    "--as-is", is_flag=True, help="Only scale the clips: no crops, moves, blur or cuts. For testing."
)
@target_option
@seed_option
@jobs_option
def command(
    videos: tuple[Path, ...],
    output: Path,
    encodings: int,
    trials: int,
    codecs: tuple[Codec, ...],
    max_height: int,
    min_height: int,
    openh264: bool,
    as_is: bool,
    targets: list[str],
    seed: int,
    jobs: int,
) -> None:
    """Make training data from VIDEOS: files, or folders of them.

    Each scene is encoded, sent with packet loss, decoded and measured. Run the same command again to
    resume, or with more --encodings to extend the dataset. A clip named twice gets twice the share.
    """
    from probe.lab.damage.dataset import Manifest
    from probe.lab.damage.generate import find_clips, generate

    clips = find_clips(videos)
    manifest = Manifest(
        seed=seed,
        clips=[clip.name for clip in clips],
        trials=trials,
        max_height=max_height,
        min_height=min_height,
        codecs=sorted(set(codecs)) or ["h264", "hevc", "mpeg2"],
        targets=targets,
        as_is=as_is,
        openh264=openh264,
    )
    made = generate(output, clips, manifest, encodings, jobs)
    click.echo(f"{output}: {encodings} encodings of {len(set(manifest.clips))} clips, {made} of them new")
