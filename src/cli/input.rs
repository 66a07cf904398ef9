// SPDX-License-Identifier: MPL-2.0

//! What an argument names, and how to speak of it without giving away its credentials.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::failure::Failure;
use super::source::is_video_file;

const LIVE_SCHEMES: [&str; 7] = ["udp", "rtp", "srt", "rtsp", "rtsps", "rtspt", "rtspu"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    File(PathBuf),
    StandardInput,
    Uri(String),
}

#[derive(Clone, Debug)]
pub struct Input {
    pub location: Location,
    /// Unique among the inputs, and safe to print.
    pub name: String,
    /// Whether it is to be connected to again when it ends.
    pub is_live: bool,
    /// Its place among all inputs, and among those that are not live.
    pub index: usize,
    pub turn: Option<usize>,
    secrets: Vec<String>,
}

impl Input {
    /// While `monitoring`, every network input is live.
    pub fn from_arguments(arguments: &[OsString], monitoring: bool) -> Result<Vec<Self>, String> {
        let mut inputs = Vec::new();
        for input in arguments.iter().map(|argument| Self::new(argument, monitoring)) {
            match &input.location {
                Location::File(path) if path.is_dir() => inputs.extend(Self::below(path)?),
                _ => inputs.push(input),
            }
        }
        if inputs.iter().filter(|input| input.location == Location::StandardInput).count() > 1 {
            return Err("standard input can be read only once".to_owned());
        }
        let mut names = HashSet::new();
        for (index, input) in inputs.iter_mut().enumerate() {
            input.index = index;
            if !names.insert(input.name.clone()) {
                input.name = format!("{} #{}", input.name, index + 1);
            }
        }
        let files = inputs.iter_mut().filter(|input| !input.is_live);
        files.enumerate().for_each(|(turn, input)| input.turn = Some(turn));
        Ok(inputs)
    }

    /// The videos below a folder, in the order of their names. What cannot be looked into is among
    /// them, so that it is reported. Hidden names are passed over, and links to folders not followed.
    fn below(folder: &Path) -> Result<Vec<Self>, String> {
        let entries = walkdir::WalkDir::new(folder).min_depth(1).sort_by_file_name().into_iter();
        let entries =
            entries.filter_entry(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        let input = |entry: walkdir::Result<walkdir::DirEntry>| match entry {
            Ok(entry) => is_video_file(entry.path()).then(|| Self::of_file(entry.path())),
            Err(error) => error.path().map(Self::of_file),
        };
        let inputs: Vec<_> = entries.filter_map(input).collect();
        if inputs.is_empty() {
            return Err(format!("{}: the folder holds no video file", folder.display()));
        }
        Ok(inputs)
    }

    pub fn of_file(path: &Path) -> Self {
        Self {
            location: Location::File(path.to_owned()),
            name: path.to_string_lossy().into_owned(),
            is_live: false,
            index: 0,
            turn: None,
            secrets: Vec::new(),
        }
    }

    fn new(argument: &OsStr, monitoring: bool) -> Self {
        let text = argument.to_string_lossy();
        let is_scheme = |scheme: &str| {
            !scheme.is_empty()
                && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-".contains(c))
        };
        let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme))
        else {
            let location =
                if text == "-" { Location::StandardInput } else { Location::File(argument.into()) };
            return Self { location, ..Self::of_file(argument.as_ref()) };
        };
        let scheme = scheme.to_lowercase();
        // VLC writes udp://@group:port.
        let rest = rest.strip_prefix('@').unwrap_or(rest);
        let any_host =
            if rest.starts_with(':') && matches!(&*scheme, "udp" | "rtp") { "0.0.0.0" } else { "" };
        let uri = format!("{scheme}://{any_host}{rest}");
        // Passwords are often pasted without escaping, so the widest reading is taken: the user
        // runs to the last @, and the query from the first ? or #.
        let query = rest.find(['?', '#']).unwrap_or(rest.len());
        let host = rest.rfind('@').map_or(0, |at| at + 1);
        let values = rest[query..]
            .split(['?', '#', '&'])
            .map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
        let parts = rest[..host].trim_end_matches('@').splitn(2, ':').chain(values);
        let unescaped =
            |part: &str| glib::uri_unescape_string(part, None::<&str>).map(String::from);
        let mut secrets: Vec<_> = parts
            .flat_map(|part| [Some(part.to_owned()), unescaped(part)])
            .flatten()
            .filter(|part| part.len() > 2)
            .collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self {
            name: format!("{scheme}://{}", rest.get(host..query).unwrap_or("...")),
            is_live: LIVE_SCHEMES.contains(&scheme.as_str()) || (monitoring && scheme != "file"),
            location: match url::Url::parse(&uri).map(|url| url.to_file_path()) {
                Ok(Ok(path)) if scheme == "file" => Location::File(path),
                _ => Location::Uri(uri),
            },
            index: 0,
            turn: None,
            secrets,
        }
    }

    /// Whether senders come to it, so that nothing is gained by opening it again.
    pub fn listens(&self) -> bool {
        let Location::Uri(uri) = &self.location else {
            return false;
        };
        let is_srt_listener = uri.starts_with("srt://:")
            || (uri.starts_with("srt:") && uri.contains("mode=listener"));
        uri.starts_with("udp:") || uri.starts_with("rtp:") || is_srt_listener
    }

    /// Takes the credentials out of text that came from a library.
    pub fn redact(&self, failure: Failure) -> Failure {
        let Failure::Other(text) = failure else {
            return failure;
        };
        let text = match &self.location {
            Location::Uri(uri) => text.replace(uri, &self.name),
            _ => text,
        };
        Failure::Other(self.secrets.iter().fold(text, |text, secret| text.replace(secret, "***")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_leave_out_users_passwords_and_queries() {
        let cases = [
            ("rtsp://admin:hunter2@camera/main", "rtsp://camera/main"),
            ("RTSP://admin:a/b@c@camera/main", "rtsp://camera/main"),
            ("srt://host:9000?passphrase=hunter2&mode=caller", "srt://host:9000"),
            ("srt://host:9000?passphrase=hun@ter2", "srt://..."),
            ("udp://@239.0.0.1:5000", "udp://239.0.0.1:5000"),
            ("a b/c://d.ts", "a b/c://d.ts"),
        ];
        for (argument, name) in cases {
            assert_eq!(Input::new(argument.as_ref(), false).name, name);
        }
    }

    #[test]
    fn errors_lose_the_credentials_escaped_or_not() {
        let input = Input::new("http://admin:hun%20ter@host/a?token=abcd".as_ref(), false);
        assert_eq!(
            input
                .redact(Failure::other(
                    "hun ter for admin, abcd at http://admin:hun%20ter@host/a?token=abcd"
                ))
                .to_string(),
            "*** for ***, *** at http://host/a"
        );
    }
}
