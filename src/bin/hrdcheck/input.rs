// SPDX-License-Identifier: MPL-2.0

//! What an argument names, and how to speak of it without giving away its credentials.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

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
    /// Its place among the inputs that are not live.
    pub turn: Option<usize>,
    secrets: Vec<String>,
}

impl Input {
    /// While `monitoring`, every network input is live.
    pub fn from_arguments(arguments: &[OsString], monitoring: bool) -> Result<Vec<Self>, String> {
        let mut inputs: Vec<Self> = Vec::new();
        for argument in arguments {
            let mut input = Self::new(argument, monitoring);
            if input.location == Location::StandardInput
                && inputs.iter().any(|other| other.location == input.location)
            {
                return Err("standard input can be read only once".to_owned());
            }
            if inputs.iter().any(|other| other.name == input.name) {
                input.name = format!("{} #{}", input.name, inputs.len() + 1);
            }
            inputs.push(input);
        }
        let files = inputs.iter_mut().filter(|input| !input.is_live);
        files.enumerate().for_each(|(turn, input)| input.turn = Some(turn));
        Ok(inputs)
    }

    pub fn of_file(path: &std::path::Path) -> Self {
        Self {
            location: Location::File(path.to_owned()),
            name: path.to_string_lossy().into_owned(),
            is_live: false,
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
        let uri = format!("{scheme}://{rest}");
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
            location: Location::Uri(uri),
            turn: None,
            secrets,
        }
    }

    /// Takes the credentials out of text that came from GStreamer.
    pub fn redact(&self, text: &str) -> String {
        let text = match &self.location {
            Location::Uri(uri) => text.replace(uri, &self.name),
            _ => text.to_owned(),
        };
        self.secrets.iter().fold(text, |text, secret| text.replace(secret, "***"))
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
            input.redact("hun ter for admin, abcd at http://admin:hun%20ter@host/a?token=abcd"),
            "*** for ***, *** at http://host/a"
        );
    }
}
