// SPDX-License-Identifier: MPL-2.0

//! A file, a pipe or an HTTP response, with a look ahead.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Sink;
use super::pipe::{Call, Pipe};
use crate::cli::failure::Failure;

/// Few reads, and each still fits a core's cache.
pub const BLOCK_BYTES: usize = 256 << 10;
/// No access unit may be larger, and no table of a container is.
const LARGEST_READ: u64 = 512 << 20;
/// Of one that has to end, and does not say how long it is.
const LONGEST_RESPONSE: u64 = 256 << 20;

enum Origin {
    /// With its length, and the position that its first byte stands for.
    File {
        file: File,
        len: u64,
        base: u64,
    },
    Pipe(Pipe),
    /// All is in the buffer.
    Memory,
}

/// For a pipe that has to end: how long it may be waited for in all, and where it has to have ended.
#[derive(Clone, Copy)]
struct Patience {
    time: Duration,
    waited: Duration,
    end: u64,
}

impl Patience {
    fn check(self, waiting: Duration, position: u64) -> Result<(), Failure> {
        match self.waited + waiting > self.time {
            true => Err(Failure::Endless(format!("{} s", self.time.as_secs()))),
            false if position > self.end => {
                Err(Failure::Endless(format!("{} MiB", LONGEST_RESPONSE >> 20)))
            }
            false => Ok(()),
        }
    }
}

pub struct Bytes {
    origin: Origin,
    sink: Arc<dyn Sink>,
    buffer: Vec<u8>,
    /// The part of `buffer` that has not been consumed, and the position at which that begins.
    unread: Range<usize>,
    position: u64,
    /// Nothing is read from here on.
    limit: u64,
    /// Whether it comes from a server that does not know its length, as a feed does.
    pub is_endless: bool,
    patience: Option<Patience>,
}

impl Bytes {
    fn new(origin: Origin, sink: &Arc<dyn Sink>) -> Self {
        Self {
            origin,
            sink: sink.clone(),
            buffer: Vec::new(),
            unread: 0..0,
            position: 0,
            limit: u64::MAX,
            is_endless: false,
            patience: None,
        }
    }

    /// `position` is that of its first byte.
    pub fn of_pipe(pipe: Pipe, position: u64, sink: &Arc<dyn Sink>) -> Self {
        Self { position, ..Self::new(Origin::Pipe(pipe), sink) }
    }

    pub fn of_memory(buffer: Vec<u8>, sink: &Arc<dyn Sink>) -> Self {
        Self { unread: 0..buffer.len(), buffer, ..Self::new(Origin::Memory, sink) }
    }

    fn of_file(mut file: File, sink: &Arc<dyn Sink>) -> Result<Self, Failure> {
        sink.open(Some(&file))?;
        let found = file.metadata()?;
        if found.is_dir() {
            return Err(Failure::other("it is a folder"));
        }
        // Standard input may have been read in part.
        match found.is_file() && file.stream_position()? == 0 {
            true => Ok(Self::new(Origin::File { file, len: found.len(), base: 0 }, sink)),
            false => Ok(Self::of_pipe(Pipe::new(file)?, 0, sink)),
        }
    }

    pub fn of_path(path: &Path, sink: &Arc<dyn Sink>) -> Result<Self, Failure> {
        let (is_plain, path) = (std::fs::metadata(path)?.is_file(), path.to_owned());
        let open = move || Ok(File::open(path)?);
        // A FIFO opens only once it has a writer.
        Self::of_file(if is_plain { open()? } else { Call::start(open)?.wait(&**sink)? }, sink)
    }

    pub fn of_standard_input(sink: &Arc<dyn Sink>) -> Result<Self, Failure> {
        Self::of_file(std::io::stdin().as_fd().try_clone_to_owned()?.into(), sink)
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Gives up once a pipe has been waited for so long in all, or is endless and has brought too much.
    pub fn expect_end(&mut self, time: Duration) {
        let end =
            if self.is_endless { self.position.saturating_add(LONGEST_RESPONSE) } else { u64::MAX };
        self.patience = Some(Patience { time, waited: Duration::ZERO, end });
    }

    /// Goes to the start of a range, and ends at its end.
    pub fn restrict(&mut self, range: Range<u64>) -> Result<(), Failure> {
        self.limit = range.end;
        self.seek(range.start)
    }

    /// Adds to the buffer. False at the end.
    fn fill(&mut self, wanted: usize) -> Result<bool, Failure> {
        if matches!(self.origin, Origin::Memory) {
            return Ok(false);
        }
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        let (end, at) = (self.unread.end, self.position + self.unread.end as u64);
        match &self.origin {
            Origin::File { file, len, base } => {
                self.sink.poll(Some(at as f64 / (base + len).max(1) as f64))?;
                let left = (base + len).saturating_sub(at).min(wanted.max(BLOCK_BYTES) as u64);
                let room = end + (left as usize).max(1);
                self.buffer.resize(room.max(self.buffer.len()), 0);
                self.unread.end += file.read_at(&mut self.buffer[end..room], at - base)?;
            }
            Origin::Pipe(pipe) => {
                let (began, patience) = (Instant::now(), self.patience);
                let poll = || {
                    patience.map_or(Ok(()), |patience| patience.check(began.elapsed(), at))?;
                    self.sink.poll(None)
                };
                poll()?;
                self.buffer.truncate(end);
                self.buffer.extend(pipe.next_block(poll)?.unwrap_or_default());
                self.unread.end = self.buffer.len();
                self.patience.iter_mut().for_each(|patience| patience.waited += began.elapsed());
            }
            Origin::Memory => {}
        }
        Ok(self.unread.end > end)
    }

    /// The next bytes, which stay the next. They are fewer than `len` only at the end.
    pub fn peek(&mut self, len: usize) -> Result<&[u8], Failure> {
        let len = len.min(usize::try_from(self.limit.saturating_sub(self.position)).unwrap_or(len));
        while self.unread.len() < len && self.fill(len - self.unread.len())? {}
        Ok(&self.buffer[self.unread.clone()][..len.min(self.unread.len())])
    }

    /// As `peek`, and consumes them.
    pub fn read(&mut self, len: u64) -> Result<&[u8], Failure> {
        let found = self.peek(len.min(LARGEST_READ + 1) as usize)?.len();
        if found as u64 > LARGEST_READ {
            return Err(Failure::Oversized);
        }
        (self.unread.start, self.position) =
            (self.unread.start + found, self.position + found as u64);
        Ok(&self.buffer[self.unread.start - found..self.unread.start])
    }

    /// As `read`, but fails if there are fewer. `what` is the thing that they make up.
    pub fn read_whole(&mut self, len: u64, what: &str) -> Result<&[u8], Failure> {
        let start = self.position;
        match self.read(len)? {
            bytes if bytes.len() as u64 == len => Ok(bytes),
            bytes => Err(Failure::Cut(start + bytes.len() as u64, format!("inside {what}"))),
        }
    }

    /// Up to `most` of the bytes that have come. None only at the end.
    fn read_block(&mut self, most: u64) -> Result<&[u8], Failure> {
        self.peek(1)?;
        self.read(most.min(self.unread.len() as u64))
    }

    /// Calls `visit` with all that is left, in pieces.
    pub fn for_each_block(
        &mut self,
        mut visit: impl FnMut(&[u8]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        while let block @ [_, ..] = self.read_block(u64::MAX)? {
            visit(block)?;
        }
        Ok(())
    }

    /// Reads on as long as only zeros come, and returns whether that is to the end.
    pub fn ends_in_zeros(&mut self) -> Result<bool, Failure> {
        while let block @ [_, ..] = self.read_block(u64::MAX)? {
            if block.iter().any(|&byte| byte != 0) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Goes to a position, or to the end if that comes first.
    pub fn seek(&mut self, to: u64) -> Result<(), Failure> {
        let to = to.min(self.limit);
        let index = to.checked_sub(self.position - self.unread.start as u64);
        match (index.filter(|&index| index <= self.unread.end as u64), &self.origin) {
            (Some(index), _) => (self.unread.start, self.position) = (index as usize, to),
            (None, &Origin::File { len, base, .. }) if to >= base => {
                (self.unread, self.position) = (0..0, to.min(base + len))
            }
            _ if to < self.position => {
                return Err(Failure::other(
                    "it cannot be read in one pass, so it has to be a file",
                ));
            }
            _ => while self.position < to && !self.read_block(to - self.position)?.is_empty() {},
        }
        Ok(())
    }

    /// As `seek`, but fails at the end. `what` is the thing that ends at that position.
    pub fn skip_to(&mut self, to: u64, what: &str) -> Result<(), Failure> {
        self.seek(to)?;
        if self.position < to {
            Err(Failure::Cut(self.position, format!("inside {what}")))
        } else {
            Ok(())
        }
    }

    pub fn is_pipe(&self) -> bool {
        matches!(self.origin, Origin::Pipe(_))
    }

    /// Copies what is left into `file`, and reads from there from now on, so that it can seek.
    pub fn spool(&mut self, mut file: File) -> Result<(), Failure> {
        let base = self.position;
        self.for_each_block(|block| Ok(file.write_all(block)?))?;
        file.seek(SeekFrom::Start(0))?;
        *self = Self {
            position: base,
            ..Self::new(Origin::File { file, len: self.position - base, base }, &self.sink)
        };
        Ok(())
    }
}
