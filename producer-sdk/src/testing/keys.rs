//! Linux's codes for the keys of a US keyboard, by name and by character.

use imagepipe_protocol::wire::quote;

use crate::{Error, Result};

const SHIFT: u32 = 42;

/// Runs of keys with neighbouring codes: the first code, their characters, and those with Shift.
const ROWS: [(u32, &str, &str); 5] = [
    (2, "1234567890-=", "!@#$%^&*()_+"),
    (15, "\tqwertyuiop[]\n", "\tQWERTYUIOP{}\n"),
    (30, "asdfghjkl;'`", "ASDFGHJKL:\"~"),
    (43, "\\zxcvbnm,./", "|ZXCVBNM<>?"),
    (57, " ", " "),
];

/// The same for names. A slash joins two names of one key.
const NAMES: [(u32, &str); 11] = [
    (1, "esc/escape"),
    (12, "minus equal backspace tab"),
    (26, "leftbrace rightbrace enter/return leftctrl/ctrl/control"),
    (39, "semicolon apostrophe grave leftshift/shift backslash"),
    (51, "comma dot slash rightshift kpasterisk leftalt/alt space capslock f1 f2 f3 f4 f5 f6 f7 f8 f9 f10 numlock"),
    (87, "f11 f12"),
    (96, "kpenter rightctrl kpslash sysrq rightalt/altgr linefeed home up pageup left right end down pagedown insert"),
    (111, "delete macro mute volumedown volumeup power"),
    (125, "leftmeta/meta/super rightmeta compose"),
    (158, "back forward"),
    (163, "nextsong playpause previoussong stopcd"),
];

/// What to hold down, in order, for a character.
pub(super) fn for_character(character: char) -> Result<Vec<u32>> {
    let found = ROWS.iter().find_map(|&(first, plain, shifted)| {
        let code = |row: &str| row.find(character).map(|index| first + index as u32);
        code(plain).map(|code| vec![code]).or(code(shifted).map(|code| vec![SHIFT, code]))
    });
    found.ok_or_else(|| Error::InvalidInput(format!("no key of a US keyboard types {character:?}")))
}

/// The same for `enter`, `KEY_F5`, `ctrl+c` or `ctrl++`.
pub(super) fn for_chord(chord: &str) -> Result<Vec<u32>> {
    let mut codes = Vec::new();
    let mut rest = chord;
    while let Some((name, others)) = rest.split_once('+').filter(|(name, _)| !name.is_empty()) {
        codes.extend(for_name(name)?);
        rest = others;
    }
    codes.extend(for_name(rest)?);
    Ok(codes)
}

fn for_name(given: &str) -> Result<Vec<u32>> {
    let lower = given.to_ascii_lowercase();
    let name = lower.strip_prefix("key_").unwrap_or(&lower);
    if let [character] = name.chars().collect::<Vec<_>>()[..] {
        return for_character(character);
    }
    let mut named = NAMES.iter().flat_map(|&(first, row)| row.split(' ').zip(first..));
    let code = named.find(|(names, _)| names.split('/').any(|known| known == name)).map(|(_, code)| code);
    code.or(name.parse().ok()).map(|code| vec![code]).ok_or_else(|| {
        Error::InvalidInput(format!(
            "no key is named {}; give a character, a name such as enter, esc, tab, left, pageup or f5, or a Linux key \
             code, and join keys with +, as in ctrl+c",
            quote(given)
        ))
    })
}
