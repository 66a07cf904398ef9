// SPDX-License-Identifier: MPL-2.0

//! `--capture`: keeps the packets around each fault as a pcap file, which has their arrival too.

use std::collections::VecDeque;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use etherparse::PacketBuilder;

use crate::cli::lock;
use crate::cli::output::complain;

/// What is kept before a fault, which has to hold a buffering period, and after the last one.
const BEFORE: Duration = Duration::from_secs(10);
const AFTER: Duration = Duration::from_secs(3);
/// Faults that never stop are cut into files of this length.
const LONGEST: Duration = Duration::from_secs(60);
/// In memory, for each feed.
const MAX_BYTES: usize = 128 << 20;
const MAX_FOLDER_BYTES: u64 = 2 << 30;
/// A longer silence counts as this long, so that what came before an outage is kept through it.
const LONGEST_GAP: Duration = Duration::from_millis(100);
const MAX_DATAGRAM_BYTES: usize = 188 * 256;
const PREFIX: &str = "hrdcheck-";

#[derive(Clone)]
struct Datagram {
    /// Since the Unix epoch.
    time: Duration,
    /// For how long data had been coming.
    age: Duration,
    data: Arc<[u8]>,
}

pub struct CaptureFolder {
    path: PathBuf,
    /// Held while a file is written, so that the bound holds.
    max_bytes: Mutex<u64>,
}

fn write_pcap(datagrams: &[Datagram], file: &mut impl Write) -> io::Result<()> {
    // Nanoseconds, version 2.4, whole packets, raw IP.
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    file.write_all(&words(&[0xa1b2_3c4d, 0x0004_0002, 0, 0, 1 << 16, 101]))?;
    for Datagram { time, data, .. } in datagrams {
        let packet = PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64).udp(5000, 5000);
        let len = packet.size(data.len()) as u32;
        file.write_all(&words(&[time.as_secs() as u32, time.subsec_nanos(), len, len]))?;
        packet.write(file, data).map_err(io::Error::other)?;
    }
    file.flush()
}

impl CaptureFolder {
    pub fn new(path: &Path) -> Result<Self, String> {
        std::fs::create_dir_all(path)
            .and_then(|()| tempfile::tempfile_in(path))
            .map_err(|error| format!("cannot capture to {}: {error}", path.display()))?;
        Ok(Self { path: path.to_owned(), max_bytes: MAX_FOLDER_BYTES.into() })
    }

    /// Removes the oldest captures, and no other file, until the rest are no larger than `most`.
    fn shrink_to(&self, most: u64) -> io::Result<()> {
        let capture = |entry: std::fs::DirEntry| {
            let (name, found) = (entry.file_name().into_string().ok()?, entry.metadata().ok()?);
            (name.starts_with(PREFIX) && name.ends_with(".pcap")).then_some((
                found.modified().ok()?,
                found.len(),
                entry.path(),
            ))
        };
        let mut captures: Vec<_> = self.path.read_dir()?.flatten().filter_map(capture).collect();
        captures.sort();
        let mut total = 0;
        captures.iter().rev().try_for_each(|(_, len, path)| {
            total += len;
            if total > most { std::fs::remove_file(path) } else { Ok(()) }
        })
    }

    fn save(&self, name: &str, datagrams: &[Datagram]) -> io::Result<PathBuf> {
        let max_bytes = lock(&self.max_bytes);
        let mut file = tempfile::NamedTempFile::new_in(&self.path)?;
        write_pcap(datagrams, &mut BufWriter::new(file.as_file_mut()))?;
        self.shrink_to(max_bytes.saturating_sub(file.as_file().metadata()?.len()))?;
        let path = self.path.join(name);
        file.persist_noclobber(&path).map_err(|error| error.error)?;
        Ok(path)
    }
}

/// When the first and the last fault of a file were found.
struct Faults {
    first: Instant,
    last: Instant,
}

/// The latest packets of one feed.
pub struct Recorder {
    folder: Arc<CaptureFolder>,
    input: String,
    datagrams: VecDeque<Datagram>,
    bytes: usize,
    /// The Unix time at which the source's running time is zero, and the last running time.
    origin: Option<(Duration, Duration)>,
    faults: Option<Faults>,
    writer: Option<JoinHandle<()>>,
}

fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Recorder {
    pub fn new(folder: Arc<CaptureFolder>, input: &str) -> Self {
        Self {
            folder,
            input: input.to_owned(),
            datagrams: VecDeque::new(),
            bytes: 0,
            origin: None,
            faults: None,
            writer: None,
        }
    }

    pub fn push(&mut self, data: &[u8], arrival: i64) {
        let arrival = Duration::from_nanos(arrival.max(0).unsigned_abs());
        // Running time starts again with each connection.
        let origin = match self.origin {
            Some((origin, last)) if arrival >= last => origin,
            _ => unix_time().saturating_sub(arrival),
        };
        self.origin = Some((origin, arrival));
        let time = origin + arrival;
        let age = self.datagrams.back().map_or(Duration::ZERO, |last| {
            last.age + time.saturating_sub(last.time).min(LONGEST_GAP)
        });
        self.datagrams.extend(data.chunks(MAX_DATAGRAM_BYTES).map(|data| Datagram {
            time,
            age,
            data: data.into(),
        }));
        self.bytes += data.len();
        if self.bytes > MAX_BYTES {
            self.save();
        }
        while let Some(first) = self.datagrams.front()
            && self.faults.is_none()
            && (age - first.age > BEFORE || self.bytes > MAX_BYTES / 2)
        {
            self.bytes -= first.data.len();
            self.datagrams.pop_front();
        }
    }

    pub fn note_fault(&mut self) {
        let now = Instant::now();
        self.faults.get_or_insert(Faults { first: now, last: now }).last = now;
    }

    pub fn save_if_due(&mut self) {
        if self
            .faults
            .as_ref()
            .is_some_and(|faults| faults.last.elapsed() > AFTER || faults.first.elapsed() > LONGEST)
        {
            self.save();
        }
    }

    /// Has a thread write the faults so far, so that a slow or full disk holds up nothing else.
    pub fn save(&mut self) {
        let (Some(faults), Some(last)) = (self.faults.take(), self.datagrams.back()) else {
            return;
        };
        if self.writer.as_ref().is_some_and(|writer| !writer.is_finished()) {
            return complain(&format!(
                "{}: a capture is left out, as the last is still being written",
                self.input
            ));
        }
        // An empty datagram shows for how long nothing has come.
        let end = Datagram { time: unix_time(), age: last.age, data: [].into() };
        let datagrams: Vec<_> = self.datagrams.iter().cloned().chain([end]).collect();
        let found = unix_time().saturating_sub(faults.first.elapsed());
        let date = glib::DateTime::from_unix_utc(found.as_secs().cast_signed())
            .and_then(|date| date.format("%Y%m%dT%H%M%SZ"))
            .unwrap_or_default();
        let feed: String = self
            .input
            .chars()
            .take(100)
            .map(|c| if c.is_ascii_alphanumeric() || c == '.' { c } else { '_' })
            .collect();
        let (folder, input, name) =
            (self.folder.clone(), self.input.clone(), format!("{PREFIX}{date}-{feed}.pcap"));
        let write = move || {
            complain(&match folder.save(&name, &datagrams) {
                Ok(path) => format!("{input}: captured in {}", path.display()),
                Err(error) => format!("{input}: a capture cannot be written: {error}"),
            })
        };
        self.writer = std::thread::Builder::new().spawn(write).ok();
    }

    /// Waits until the last file is written.
    pub fn finish(&mut self) {
        self.writer.take().map(JoinHandle::join);
        self.save();
        self.writer.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_folder_keeps_its_newest_captures_within_its_bound_and_all_other_files() {
        let place = tempfile::tempdir().unwrap();
        let folder = CaptureFolder { path: place.path().to_owned(), max_bytes: 2500.into() };
        std::fs::write(place.path().join("mine.pcap"), [0; 5000]).unwrap();
        let datagram =
            Datagram { time: Duration::ZERO, age: Duration::ZERO, data: [0; 1000].into() };
        for index in 0..5 {
            folder.save(&format!("{PREFIX}{index}.pcap"), std::slice::from_ref(&datagram)).unwrap();
        }
        let mut names: Vec<_> =
            place.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        assert_eq!(names, ["hrdcheck-3.pcap", "hrdcheck-4.pcap", "mine.pcap"]);
    }
}
