"""Saves a run on the network, and takes it up again, so that no stored slot is ever lost."""

from msgspec.structs import replace

from basestation.ongoing_run import OngoingRun
from basestation.results.queued import QueuedPackets
from basestation.results.record import Shape
from basestation.results.summary import Summary
from basestation.storage.checkpoint import begin_checkpoint, has_policy, restore
from basestation.storage.folder import RunFolder
from basestation.storage.writer import FolderWriter
from underlay_core.errors import PolicyError, RunError
from underlay_core.program.logs import log


class Keeper:
    """Ties a new `OngoingRun` to what its folder holds.

    The run goes on from the checkpoint. If that lacks the policy's state, the run is *replayed*
    from slot 0 instead, and nothing is written until it has passed the checkpoint with the same
    digest. Real time cannot be replayed, so there the policy starts afresh.

    Attributes:
        queues: Those that the run goes on with, or None if it begins at slot 0.
    """

    def __init__(self, run: OngoingRun, folder: RunFolder, may_replay: bool = True) -> None:
        self._run, self._folder = run, folder
        self.queues: list[QueuedPackets] | None = None
        self._to_pass: Summary | None = None
        run.write_into(folder.path)

        stored = folder.read_checkpoint()
        if stored and stored.record:
            record = folder.segments(Shape.of(run.scenario)).checked(stored.record)
            stored = replace(stored, record=record)
        if stored and stored.summary.slots:
            is_over = stored.summary.status == "completed"
            if may_replay and not (has_policy(stored) or run.timing or is_over):
                log.info("playing the first %s slots again", f"{stored.summary.slots:,}")
                self._to_pass, run.digests[stored.summary.slots] = stored.summary, None
            else:
                restore(run, stored)
                self.queues = stored.queues
        self.writer = FolderWriter(folder, run.record, stored)
        self.saved_slot = run.cycle.slot

    @property
    def has_diverged(self) -> bool:
        """Say whether the replay has come to the checkpoint by another way."""
        stored = self._to_pass
        return stored is not None and self._run.digests[stored.slots] not in (None, stored.digest)

    def save(self, queues: list[QueuedPackets]) -> None:
        """Start to write the run as it stands, unless it is a replay that has not passed."""
        run = self._run
        self.saved_slot, chunks = run.cycle.slot, run.take_chunks()
        if (stored := self._to_pass) and run.digests[stored.slots] != stored.digest:
            return
        if stored:
            run.policy_afresh_at, self._to_pass = list(stored.policy_afresh_at or ()), None
        self.writer.save(chunks, begin_checkpoint(run, queues))

    def refusal(self) -> PolicyError | None:
        """Give the reason, if there is one, why a run whose replay diverged may not go on."""
        if changed := self._folder.changed_scripts():
            return PolicyError(f"{changed[0]} has changed, and gives other slots than before")
        return None

    def conclude(self) -> Summary:
        """Write and return the summary. Raise RunError if a replay has failed before it passed."""
        run, stored = self._run, self._to_pass
        if stored is None:
            summary = run.summary()
            self._folder.write_summary(summary)
            return summary

        error, policy_failed = run.error and str(run.error), isinstance(run.error, PolicyError)
        status = "failed" if error else "interrupted"
        summary = replace(stored, status=status, error=error, policy_failed=policy_failed)
        if self._folder.read_summary() is None:
            self._folder.write_summary(summary)
        if error:
            raise RunError(f"{error}\nThe {stored.slots:,} slots that were stored are kept.")
        return summary
