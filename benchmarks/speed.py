"""Run `dc-gym bench` for docs/results.md. It needs an idle machine, and mobile-env for its last rows."""

from results_page import keep_table, write_pages

from dc_experiments.bench.pairs import bench, bytes_for_each_file, cells_of

MEANINGS = {
    "gain": "`linprog` on a macro, as a multiple of a move's gain",
    "step": "a step of `gym.make`, in steps of CartPole",
    "batch": "a step of each of 64 copies",
    "no-gains": "the same with `gains=False`",
    "threads": "64 copies on one thread, as a multiple of the time on two",
    "macros": "the engine's step at 57 macros, as a multiple of that at 3",
    "gels": "the LP relaxation's time, as a multiple of GELS's",
    "ospa": "OSPA's time, as a multiple of GELS's",
    "gels-10": "GELS at ten times the size",
    "ospa-10": "OSPA at ten times the size",
    "reset-10": "`reset` at ten times the size",
    "frames": "a frame of each of 64 copies, in steps of CartPole",
    "play": "`play` with `reserve` on `streams-57`, as a share of the time simulated",
    "frames-10": "`play` on ten times the frames",
    "files": "a file of each of 64 copies of `downloads`, in steps of CartPole",
    "jam": "the same in a jam",
    "file": "a file of `gym.make`",
    "robust": "`play` with `robust` on `downloads-57`, as a share of the time simulated",
    "files-10": "`play` on ten times the files",
    **{
        f"crowd-{name}": f"`{name}` on two frames of a crowded world, at 480 users over 48"
        for name in ("local-search", "guard", "reserve", "wsr-frames", "gels")
    },
    "crowd": "`local-search` on a crowded snapshot, at 480 users over 48",
    "ceiling": "a trace's ceiling, as a share of the time of `reserve` and GELS",
    "start": "import and first step, in seconds",
    "help": "`dc-gym --help`, in seconds",
    "mobile-small": "a step of mobile-env's `small`, in steps of CartPole",
    "mobile-large": "a step of its `large`",
    "mobile-frame": "the same, as a multiple of a frame of `gym.make`",
}

if __name__ == "__main__":
    results = bench()
    short, long = results["episode_mebibytes"]
    rows = [
        ["`--only`", "figure", "median", "quartiles", "times"],
        *(
            [f"`{name}`", MEANINGS.get(name, each["title"]), *cells_of(each)]
            for name, each in results["figures"].items()
        ),
        ["`memory`", "peak memory at ten times the size, in MiB", f"{results['peak_mebibytes']:.0f}", "", ""],
        ["`memory`", "an episode's peak memory at ten times the frames", f"{long / short:.2f}", "", ""],
        ["`memory`", "memory for each further file, in bytes", f"{bytes_for_each_file(results):.0f}", "", ""],
    ]
    keep_table("speed", rows)
    write_pages()
