"""A base station at work: its sockets, its core, and the run folder that it keeps up to date."""

import atexit
import gc
import secrets
import time
from typing import NamedTuple

import zmq

from basestation import publisher
from basestation.egress import Egress
from basestation.ongoing_run import OngoingRun
from basestation.protocol.core import BaseStation, Phase
from basestation.publisher import Publisher
from basestation.results.summary import Summary
from basestation.storage.checkpoint import begin_checkpoint, restore
from basestation.storage.folder import RunFolder
from basestation.storage.writer import FolderWriter
from underlay_core.addresses import CONTROL_PORT, STATUS_PORT, Address
from underlay_core.errors import RunError
from underlay_core.node.core import Link
from underlay_core.node.shell import Shell
from underlay_core.program.logs import log
from underlay_core.program.process import Stop
from underlay_core.wire.keys import ROLES
from underlay_core.wire.sockets import Socket, Sockets

# The gap between checkpoints doubles, so a base station that keeps dying still gets somewhere.
# Real time starts with the longest, since each checkpoint can make a short slot late.
FIRST_CHECKPOINT_GAP, LAST_CHECKPOINT_GAP = 0.5, 3.0
DISK_PATIENCE = 5.0
CHECKPOINT_SHARE = 0.02  # of our time; with many users, checkpoints come further apart


class Listeners(NamedTuple):
    address: Address
    nodes: Socket
    control: Socket
    status: Socket


def listen(sockets: Sockets, address: Address) -> Listeners:
    control, status = address.shifted(CONTROL_PORT), address.shifted(STATUS_PORT)
    return Listeners(
        address,
        sockets.listen(zmq.ROUTER, address, admit=["su", "channel"]),
        sockets.listen(zmq.PUB, control, admit=ROLES),
        sockets.listen(zmq.XPUB, status, admit=ROLES, queue=publisher.QUEUE_LENGTH),
    )


class Service:
    def __init__(
        self,
        run: OngoingRun,
        folder: RunFolder,
        sockets: Sockets,
        listeners: Listeners,
        patience: float,
    ) -> None:
        checkpoint = folder.read_checkpoint()
        if checkpoint and checkpoint.policy is None:
            checkpoint = None
            folder.forget_checkpoint()
        if checkpoint:
            restore(run, checkpoint)
        self._folder, self._status = folder, listeners.status
        self._core = BaseStation(
            run,
            checkpoint.queues if checkpoint else None,
            run_id=folder.manifest.id,
            secret=secrets.token_bytes(32),
            address=str(listeners.address),
            patience=patience,
            now=time.monotonic(),
        )
        self._shell = Shell(self._core, sockets)
        if run.guard:  # a file that a user's policy holds open is flushed only if it is collected
            atexit.register(gc.unfreeze)
        self._shell.attach(Link.STATION, listeners.nodes)
        self._shell.attach(Link.CONTROL, listeners.control)
        self._publisher = Publisher(listeners.status, self._core, folder.manifest.name)
        self._shell.watch(listeners.status, self._publisher.read_subscriptions)
        self._egress = Egress(self._core, self._shell)

        self._writer = FolderWriter(folder, run.record, resumed=checkpoint)
        self._saved_slot = run.cycle.slot
        self._next_checkpoint = 0.0
        self._gap = LAST_CHECKPOINT_GAP if run.timing else FIRST_CHECKPOINT_GAP
        folder.forget_summary()
        resumed = f"resuming {folder.path} at slot {run.cycle.slot:,}"
        log.info(
            "listening at %s; %s",
            listeners.address,
            resumed if checkpoint else f"writing {folder.path}",
        )

    def run(self, stop: Stop) -> Summary:
        core = self._core
        try:
            self._run_slots(stop)
            self._save()
            self._writer.wait()
        except RunError as error:  # the disk
            core.stop("failed", time.monotonic())
            core.run.status, core.run.error = "failed", error
            self._end()
            raise
        finally:
            self._writer.close()
        self._end()
        summary = core.run.summary()
        self._folder.write_summary(summary)
        return summary

    def _run_slots(self, stop: Stop) -> None:
        core, cycle = self._core, self._core.run.cycle
        while core.phase is not Phase.STOPPED:
            self._shell.step()
            self._egress.forward()
            now = time.monotonic()
            if stop.requested:
                core.stop("interrupted", now)
            elif now >= self._next_checkpoint and cycle.slot != self._saved_slot:
                self._save_if_free(now)
            elif now >= self._publisher.due:
                self._publisher.publish(now)
                self._shell.note_use(self._status)

    def _save_if_free(self, now: float) -> None:
        """A slow disk skips checkpoints; only one that is far behind holds the slots back."""
        if not self._writer.busy or now > self._next_checkpoint + DISK_PATIENCE:
            began = time.thread_time()
            self._save()
            took = time.thread_time() - began + self._writer.took
            self._next_checkpoint = now + min(max(self._gap, took / CHECKPOINT_SHARE), 10)
            self._gap = min(2 * self._gap, LAST_CHECKPOINT_GAP)

    def _save(self) -> None:
        run = self._core.run
        self._saved_slot = run.cycle.slot
        self._writer.save(run.take_chunks(), begin_checkpoint(run, self._core.queues()))

    def _end(self) -> None:
        self._publisher.publish(time.monotonic())
        self._core.announce_end(time.monotonic())
        self._shell.serve()
        self._publisher.publish(time.monotonic())
