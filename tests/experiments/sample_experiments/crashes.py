import os
import signal

from fairlane_lab.experiments import framework as fw


@fw.experiment("Dies halfway", runs_on="offline")
def run(context):
    yield fw.Table("Before the crash", ["n"], [[7]])
    os.kill(os.getpid(), signal.SIGKILL)
