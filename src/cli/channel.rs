// SPDX-License-Identifier: MPL-2.0

//! Runs one input to its end, or a feed over and over.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::check::{CheckOptions, Checker};
use super::failure::Failure;
use super::input::Input;
use super::job::{Job, Progress};
use super::lock;
use super::record::Record;
use super::source::{self, Event, POLL, Sink, Variant};

/// How long a connection may take to bring its first picture.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);

pub struct Channel {
    pub input: Input,
    job: Arc<Job>,
    checker: Mutex<Checker>,
}

/// One reading of the input.
struct Connection {
    channel: Arc<Channel>,
    progress: Progress,
    watch: Mutex<Watch>,
}

/// When pictures have come.
struct Watch {
    last_look: Instant,
    /// The start of the connection, until it has had one.
    last_picture: Instant,
    is_up: bool,
}

impl Channel {
    pub fn new(input: Input, options: Arc<CheckOptions>, job: Arc<Job>) -> Self {
        Self { checker: Mutex::new(Checker::new(&input, options)), input, job }
    }

    pub fn records(&self) -> Vec<Record> {
        lock(&self.checker).records()
    }

    /// Frees all that is known of the input.
    pub fn forget(&self) {
        lock(&self.checker).clear();
    }

    /// Returns how the input has ended, and whether it has brought a picture.
    fn connect(self: &Arc<Self>) -> (Result<(), Failure>, bool) {
        let (now, before) = (Instant::now(), lock(&self.checker).pictures());
        let connection = Arc::new(Connection {
            channel: self.clone(),
            progress: Progress::new(&self.input.name),
            watch: Mutex::new(Watch { last_look: now, last_picture: now, is_up: false }),
        });
        let result = self.job.go_on().and_then(|()| source::read(&self.input, connection.clone()));
        let mut checker = lock(&self.checker);
        let refusal = checker
            .finish(&mut |name, message| self.job.printer.message(&self.input, name, message));
        let has_worked = checker.pictures() > before;
        if has_worked && self.input.is_live && !lock(&connection.watch).is_up {
            self.job.printer.connection(&self.input.name, None);
        }
        (result.and(refusal).map_err(|failure| self.input.redact(failure)), has_worked)
    }

    pub fn run(self: &Arc<Self>) {
        let (mut back_off, mut has_ever_worked) = (FIRST_BACK_OFF, false);
        loop {
            let (ending, has_worked) = self.connect();
            has_ever_worked |= has_worked;
            let mut checker = lock(&self.checker);
            let is_feed = checker.reading().is_feed;
            let failure = ending.clone().err().filter(|failure| {
                !(is_feed && matches!(failure, Failure::Stopped | Failure::Silent))
            });
            // A feed that has worked is judged by its pictures, whatever became of it.
            if self.input.is_live && has_ever_worked {
                checker.set_failure(None);
            } else if failure.is_some() {
                checker.set_failure(failure.clone());
            }
            // Outside monitoring, an address that fails from the start is most likely mistyped.
            let is_mistyped =
                failure.is_some() && !has_ever_worked && self.job.args.listen.is_none();
            if !self.input.is_live || self.job.is_over() || is_mistyped {
                return;
            }
            back_off =
                if has_worked { FIRST_BACK_OFF } else { (back_off * 2).min(LONGEST_BACK_OFF) };
            checker.count_reconnection();
            drop(checker);
            let reason = ending
                .map_or_else(|failure| failure.to_string(), |()| "the stream has ended".to_owned());
            self.job.printer.connection(&self.input.name, Some(&reason));
            self.job.pause(Some(back_off));
        }
    }
}

impl Connection {
    /// Fails if the input is to be given up, or a feed to be connected to again.
    fn look(&self, watch: &mut Watch) -> Result<(), Failure> {
        let Channel { input, job, checker } = &*self.channel;
        let mut checker = lock(checker);
        let has_new_pictures = checker.look()?;
        if !input.is_live {
            return Ok(());
        }
        if has_new_pictures {
            watch.last_picture = watch.last_look;
            if !std::mem::replace(&mut watch.is_up, true) {
                job.printer.connection(&input.name, None);
            }
        }
        // A listening socket gains nothing from being opened again.
        let only_listens = input.name.starts_with("udp:") || input.name.starts_with("rtp:");
        let limit = if watch.is_up {
            Some(checker.longest_silence())
        } else {
            (!only_listens).then_some(PATIENCE)
        };
        match limit {
            Some(limit) if watch.last_picture.elapsed() > limit => Err(Failure::Silent),
            _ => Ok(()),
        }
    }
}

impl Sink for Connection {
    fn take(&self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        let Channel { input, job, checker } = &*self.channel;
        let event = match event {
            Event::Omission(failure) => Event::Omission(input.redact(failure)),
            event => event,
        };
        lock(checker)
            .take(variant, event, &mut |name, message| job.printer.message(input, name, message))
    }

    fn poll(&self, share: Option<f64>) -> Result<(), Failure> {
        self.channel.job.go_on()?;
        let mut watch = lock(&self.watch);
        if watch.last_look.elapsed() < POLL {
            return Ok(());
        }
        watch.last_look = Instant::now();
        if !self.channel.input.is_live {
            self.progress.show(&self.channel.job, share);
        }
        self.look(&mut watch)
    }
}
