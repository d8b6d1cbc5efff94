"""Shows in Nautilus how each file in a mopsfs mount stands.

The state is the attribute user.mops.glance, which a mount answers without
reading the file. Nautilus never waits for it: it is given what is known, GIO's
threads ask the mount, and Nautilus is told to come back if the answer is new.
"""

import os
import select
import time

from gi.repository import Gio, GLib, GObject, Nautilus

ATTRIBUTE = "xattr::mops.glance"
DEVICE = "unix::device"

PENDING = "mopsfs-pending"
UNCHECKED = "mopsfs-unchecked"  # also for a state that is not listed here
EMBLEMS = {
    "protected": "mopsfs-protected",
    "pending": PENDING,
    "open": PENDING,
    "tampered": "mopsfs-tampered",
    "ignored": None,
    None: None,
}

# Seconds until a file is asked about again. Attesting it changes nothing that
# Nautilus could watch, and neither does a change behind the mount.
AGAIN_IF_PENDING = 1
AGAIN = 5
# In a large folder, the rest between two rounds is this many times a round.
REST = 10


class Mounts:
    """The device numbers of the mopsfs mounts."""

    def __init__(self):
        self.table = open("/proc/self/mountinfo", "rb", buffering=0)
        self.changes = select.poll()
        self.changes.register(self.table, select.POLLPRI)
        self.known = None

    def devices(self):
        if self.changes.poll(0) or self.known is None:
            self.table.seek(0)
            self.known = set()
            for line in self.table.readall().split(b"\n"):
                if b" - fuse.mopsfs " in line:
                    major, minor = line.split(b" ")[2].split(b":")
                    self.known.add(os.makedev(int(major), int(minor)))
        return self.known


class Shown:
    """A file that Nautilus has asked about, for as long as Nautilus keeps it."""

    def __init__(self, file):
        self.reference = file.weak_ref()
        self.uri = file.get_uri()
        self.emblem = None
        self.asked = 0

    def file(self):
        file = self.reference()
        if file is None or file.is_gone() or file.get_uri() != self.uri:
            return None
        return file


def query(location, attribute, flags, then):
    """Has GIO get an attribute, and passes then() its text, or None."""

    def finish(_, result):
        try:
            value = location.query_info_finish(result).get_attribute_as_string(attribute)
        except GLib.Error:
            value = None
        then(value)

    location.query_info_async(attribute, flags, GLib.PRIORITY_LOW, None, finish)


class MopsfsEmblems(GObject.GObject, Nautilus.InfoProvider):
    def __init__(self):
        super().__init__()
        self.mounts = Mounts()
        self.shown = {}  # by URI
        self.queue = {}  # those of them that are to be asked about
        self.folders = {}  # the device of each, by URI, for one round
        self.began = None  # when the round did, while there is one
        self.rest_until = 0
        self.ticking = False
        self.redrawn = set()  # URIs that Nautilus was told to come back for

    def update_file_info(self, file):
        if file.get_uri_scheme() != "file" or file.is_directory() or not self.mounts.devices():
            return
        uri = file.get_uri()
        shown = self.shown.get(uri)
        if shown is None or shown.file() != file:
            shown = self.shown[uri] = Shown(file)
        if shown.emblem:
            file.add_emblem(shown.emblem)
        if uri in self.redrawn and shown.asked:
            self.redrawn.discard(uri)
        else:
            self.enqueue(shown)

    def enqueue(self, shown):
        self.queue[shown.uri] = shown
        if self.began is None:
            self.began = time.monotonic()
            GLib.idle_add(self.ask_next, priority=GLib.PRIORITY_LOW)
        if not self.ticking:
            self.ticking = True
            GLib.timeout_add_seconds(1, self.tick)

    def tick(self):
        now = time.monotonic()
        if self.began is None and now >= self.rest_until:
            for shown in list(self.shown.values()):
                if now - shown.asked >= (AGAIN_IF_PENDING if shown.emblem == PENDING else AGAIN):
                    self.enqueue(shown)
        self.ticking = bool(self.shown)
        return self.ticking

    def ask_next(self):
        """Asks about one file. Each way through it ends in answer()."""
        if not self.queue:
            now = time.monotonic()
            self.rest_until = now + min(REST * (now - self.began), 60)
            self.began, self.folders = None, {}
            return GLib.SOURCE_REMOVE
        _, shown = self.queue.popitem()
        location = Gio.File.new_for_uri(shown.uri)
        folder = location.get_parent()

        def with_device(device):
            self.folders[folder.get_uri()] = device
            if device is None or int(device) not in self.mounts.devices():
                self.answer(shown, None, keep=False)
            else:
                query(location, ATTRIBUTE, Gio.FileQueryInfoFlags.NOFOLLOW_SYMLINKS, lambda state: self.answer(shown, state))

        if folder is None or shown.file() is None:
            self.answer(shown, None, keep=False)
        elif folder.get_uri() in self.folders:
            with_device(self.folders[folder.get_uri()])
        else:
            query(folder, DEVICE, Gio.FileQueryInfoFlags.NONE, with_device)
        return GLib.SOURCE_REMOVE

    def answer(self, shown, state, keep=True):
        GLib.idle_add(self.ask_next, priority=GLib.PRIORITY_LOW)
        file, emblem = shown.file(), EMBLEMS.get(state, UNCHECKED)
        changed = emblem != shown.emblem
        shown.emblem, shown.asked = emblem, time.monotonic()
        if not keep and self.shown.get(shown.uri) is shown:
            del self.shown[shown.uri]
            self.redrawn.discard(shown.uri)
        if changed and file is not None:
            if keep:
                self.redrawn.add(shown.uri)
            file.invalidate_extension_info()
