"""A random life of an archive. The seed fixes what is done, and the threads decide how the writers interleave."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from dicomseek import flatten
from dicomseek.engine.transports import Unreachable
from tests.factory import dataset
from tests.indexer.histories.model import DAMAGED, DAMAGED_BUNDLE, TEXT, Copy, remove
from tests.indexer.histories.wires import Killed, perform

SUBFOLDERS = ["a", "b"]
NAMES = [f"{subfolder}/{number}" for subfolder in SUBFOLDERS for number in range(4)]
PATIENTS = ["X", "Y", "Z"]
ROUNDS = 3
_BLOCKED = "index write (api)"


class Edits:
    """Random changes to the folder. There are few names and few instances, so that they collide."""

    def __init__(self, folder, chance, diary):
        self._folder = folder
        self._chance = chance
        self._diary = diary
        self._moments = chance.sample(range(1, 1000), 999)  # An edit may as well make a file older.
        self._editing = threading.Lock()
        self._moves = 0

    def begin(self):
        for number, subfolder in enumerate(SUBFOLDERS):  # A folder with no file left would be taken for unmounted.
            self._folder.put(f"{subfolder}/stays", Copy(9, 1, number, "Stays", 0))
        for name in self._chance.sample(NAMES, 5):
            self._chance.choice([self._write, self._write, self._bundle])(name)
        self._diary.append(f"begin with {self._folder.files}")

    def make_one(self):
        with self._editing:
            name = self._chance.choice(NAMES)
            edits = [self._write, self._bundle, self._damage, self._renumber, self._move_folder]
            if name in self._folder.files:
                edits += [self._folder.delete, self._rename, self._swap, self._copy, self._correct, self._correct]
            edit = self._chance.choice(edits)
            edit(name)
            self._diary.append(f"{edit.__name__.strip('_')} {name}, giving {self._folder.files}")

    def _new_copy(self):
        numbers = [self._chance.randint(1, 2) for _ in range(3)]
        copy = Copy(*numbers, self._chance.choice(PATIENTS), self._moments.pop())
        if self._chance.random() < 0.2:
            return copy._replace(rejects=tuple(self._chance.randint(1, 2) for _ in range(3)))
        return copy

    def _other_than(self, name):
        return self._chance.choice([other for other in NAMES if other != name])

    def _write(self, name):
        self._folder.put(name, self._new_copy())

    def _bundle(self, name):
        members = [self._new_copy() for _ in range(self._chance.randint(0, 2))]
        members.append(self._chance.choice([copy for _, copy in self._folder.copies()]))
        if self._chance.random() < 0.3:
            members.append(DAMAGED)
        self._chance.shuffle(members)
        self._folder.put(name, members)

    def _damage(self, name):
        self._folder.put(name, self._chance.choice([DAMAGED, DAMAGED_BUNDLE, TEXT]))

    def _copy(self, name):
        self._folder.put(self._other_than(name), self._folder.files[name])

    def _correct(self, name):
        """Give an instance to a patient, in its own file or in a further one."""
        content = self._folder.files[name]
        if isinstance(content, Copy):
            corrected = content._replace(patient=self._chance.choice(PATIENTS), moment=self._moments.pop())
            self._folder.put(self._chance.choice([name, self._other_than(name)]), corrected)

    def _rename(self, name):
        self._folder.rename(name, self._other_than(name))

    def _swap(self, name):
        self._rotate([name, self._other_than(name)])

    def _renumber(self, _):
        self._rotate(NAMES)

    def _rotate(self, names):
        """Each file takes the name before its own, and the first takes the last."""
        spare = "a/spare"
        for name, new_name in zip([*names, spare], [spare, *names], strict=True):
            if name in self._folder.files:
                self._folder.rename(name, new_name)

    def _move_folder(self, name):
        """To another place under the root, or out of it for good."""
        root = self._folder.root
        subfolder = name.partition("/")[0]
        if (root / subfolder).resolve().is_relative_to(root):
            self._moves += 1
            self._folder.move_and_link(subfolder, self._chance.choice([root, root.parent]) / f"moved{self._moves}")


class Luck:
    """What befalls the requests of one writer."""

    def __init__(self, history, chance, usual_requests):
        self._history = history
        self._chance = chance
        self._requests = 0
        self._dies_at = chance.randint(5, usual_requests) if chance.random() < 0.5 else None
        self._edit_at = chance.randint(5, usual_requests) if chance.random() < 0.2 else None
        self._stalls_at = chance.randint(5, usual_requests)
        self._share_of_cuts = chance.choice([0, 0, 0.15])
        self.is_undisturbed = not (self._dies_at or self._edit_at or self._share_of_cuts)

    def carry(self, target, body, deliver):
        history = self._history
        chance = self._chance
        self._requests += 1
        number = self._requests
        is_write = "/_bulk" in target
        if number == self._edit_at:
            history.edits.make_one()
        if number == self._stalls_at:
            history.let_others_go_on(chance.randint(1, 60))
        elif chance.random() < 0.1:
            history.let_others_go_on(chance.randint(1, 5))
        if chance.random() < 0.02:
            history.deliver_a_late_request()

        if self._dies_at and number >= self._dies_at and (is_write or chance.random() < 0.3):
            if is_write:
                chance.choice([deliver, partial(history.hold_back, target, deliver)])()
            history.note("kills", target)
            raise Killed("killed")
        if is_write and chance.random() < self._share_of_cuts:
            chance.choice([deliver, partial(history.hold_back, target, deliver)])()
            history.note("cuts", target)
            raise Unreachable("cut")

        answer = deliver()
        history.count_request()
        if is_write and _BLOCKED in str(answer) and not history.is_upgrading:
            raise Killed("Nobody waits for an upgrade that has died.")
        return answer


class History:
    def __init__(self, seed, folder, archive, engine, transport, *, with_upgrades):
        self._chance = random.Random(seed)
        self._folder = folder
        self._archive = archive
        self._engine = engine
        self._transport = transport
        self._with_upgrades = with_upgrades
        self.diary = []
        self.edits = Edits(folder, random.Random(f"edits {seed}"), self.diary)
        self.is_upgrading = False
        self._late = []
        self._requests = 0
        self._running = 0
        self._progress = threading.Condition()
        self._removed = set()
        self._in_doubt = set()
        """What a killed removal or a disturbed restore may or may not have reached."""
        self._may_be_restoring = False
        self._is_alone = True
        self._keys = {}

    def live(self):
        """Returns the entities that are removed at the end."""
        self.edits.begin()
        self._archive.index(self._folder.root)
        for _ in range(ROUNDS):
            for _ in range(self._chance.randint(1, 3)):
                self.edits.make_one()
            self._run_together(self._writers())
        for _ in range(self._chance.randint(0, 2)):
            self.edits.make_one()
        while self._late:
            self.deliver_a_late_request()
        if self._with_upgrades and self._is_blocked():
            self._archive.upgrade()  # As the error of any other writer would say.
        return (self._removed - self._in_doubt) | self._with_tombstones(self._in_doubt)

    def note(self, kind, what):
        self.diary.append(f"{kind}: {what}")

    def count_request(self):
        with self._progress:
            self._requests += 1
            self._progress.notify_all()

    def let_others_go_on(self, requests):
        """A delay that lasts for so many requests of others, and costs no time if there are none."""
        with self._progress:
            until = self._requests + requests
            self._running -= 1
            self._progress.notify_all()
            self._progress.wait_for(lambda: self._requests >= until or self._running <= 0, timeout=1)
            self._running += 1

    def hold_back(self, target, deliver):
        self._late.append((target, deliver))

    def deliver_a_late_request(self):
        with self._progress:
            if self._late:
                target, deliver = self._late.pop(len(self._late) // 2)
                self.note("late requests", target)
                deliver()

    def _writers(self):
        chance = self._chance
        writers = []
        for _ in range(chance.choice([1, 2, 2])):
            kind = chance.choice(["index", "prune", "prune", "shards", "remove", "remove", "restore"])
            if kind == "remove":
                candidates = [copy for _, copy in self._folder.copies() if copy.patient in PATIENTS]
                copy = chance.choice(candidates or [Copy(1, 1, 1, "X", 0)])
                writers.append(partial(self._remove, copy, chance.choice([0, 0, 0, 1, 2, 3])))
            elif kind == "restore":
                writers.append(self._restore)
            elif kind == "shards":
                writers += [partial(self._index, prune=chance.random() < 0.5, shard=(share, 2)) for share in (1, 2)]
            else:
                writers.append(partial(self._index, prune=kind == "prune"))
        if self._with_upgrades and chance.random() < 0.6:
            writers.append(self._upgrade)
        return writers

    def _run_together(self, writers):
        self._may_be_restoring = self._restore in writers or (self._may_be_restoring and bool(self._late))
        self.is_upgrading = self._upgrade in writers
        self._running = len(writers)
        self._is_alone = len(writers) == 1 and not self._late
        jobs = []
        for writer in writers:
            usual_requests = 130 if writer == self._upgrade else 55
            jobs.append((writer, Luck(self, random.Random(self._chance.random()), usual_requests)))
        with ThreadPoolExecutor(len(writers)) as threads:
            for future in [threads.submit(self._run, writer, luck) for writer, luck in jobs]:
                future.result()
        if self._may_be_restoring and not self._is_alone:
            self._in_doubt |= self._removed

    def _run(self, writer, luck):
        try:
            writer(luck)
        finally:
            with self._progress:
                self._running -= 1
                self._progress.notify_all()

    def _perform(self, luck, action):
        return perform(self._transport, self._archive.name, luck.carry, action)

    def _index(self, luck, **options):
        self.note("runs", options)
        return self._perform(luck, lambda archive: archive.index(self._folder.root, **options))

    def _remove(self, copy, level, luck):
        entity = copy.entities[level]
        self.note("removals", entity)
        self._keys[entity] = flatten(dataset(copy.attributes))[f"{entity[0]}_key"]
        was_there = self._perform(luck, lambda archive: remove(archive, entity))
        if was_there:
            self._removed.add(entity)
            self._in_doubt.discard(entity)
        elif was_there is None and entity not in self._removed:
            self._in_doubt.add(entity)

    def _restore(self, luck):
        has_ended = self._index(luck, restore_removed=True)
        if has_ended and luck.is_undisturbed and self._is_alone:
            met = {entity for _, copy in self._folder.copies() for entity in copy.entities}
            self._removed -= met
            self._in_doubt -= met
        else:
            self._in_doubt |= self._removed

    def _upgrade(self, luck):
        self.note("upgrades", "")
        try:
            self._perform(luck, lambda archive: archive.upgrade())
        finally:
            self.is_upgrading = False

    def _is_blocked(self):
        return bool(self._engine.request("GET", f"/{self._archive.name}-instances/_settings/index.blocks.write"))

    def _with_tombstones(self, entities):
        """Either outcome is right for these, as long as all of the index agrees with it."""
        ids = {f"removed:{self._keys[entity]}": entity for entity in entities}
        return {ids[found] for found in self._engine.get(f"{self._archive.name}-work", list(ids), ["kind"])}
