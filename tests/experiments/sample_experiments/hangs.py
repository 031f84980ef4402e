import signal

from fairlane_lab.experiments import framework as fw


@fw.benchmark("Hangs", runs_on="offline", time_limit=0.2)
def run(context):
    signal.pause()
    yield
