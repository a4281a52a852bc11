"""Changes to a simulated COGITATE log."""


def pause_log(path, moment, seconds):
    """As the program logs a pause at ``moment``: a row without a time, and later rows delayed."""
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    before = [row for row in rows if float(row[-2]) <= moment]
    pause = [*before[-1][:-3], str(seconds), "", "Pause"]
    after = [[*r[:-2], f"{float(r[-2]) + seconds:.6f}", r[-1]] for r in rows[len(before) :]]
    path.write_text("".join(",".join(row) + "\n" for row in (header, *before, pause, *after)))
