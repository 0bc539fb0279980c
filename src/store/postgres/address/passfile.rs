//! This file finds a password in the text of libpq's password file, which `passfile` names.

/// Returns the password of the first line that matches `wanted`: the host, port, database and user.
pub fn find_password(file: &str, wanted: [&str; 4]) -> Option<String> {
    let mut lines = file.lines().filter(|line| !line.starts_with('#')).map(fields);
    let matches = |fields: &Vec<String>| {
        fields.len() > 4 && fields.iter().zip(wanted).all(|(field, it)| field == "*" || field == it)
    };
    lines.find(matches).map(|mut fields| fields.swap_remove(4))
}

/// Splits a line at its colons. A backslash makes the next character plain.
fn fields(line: &str) -> Vec<String> {
    let mut fields = vec![];
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            plain => field.push(plain),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let file =
            "#*:*:*:*:comment\nother:*:*:*:no\nshort:line\ndb:5432:*:me:a\\:b\\\\\r\n*:*:*:*:last";
        assert_eq!(find_password(file, ["db", "5432", "m", "me"]).unwrap(), r"a:b\");
        assert_eq!(find_password(file, ["db", "5433", "m", "me"]).unwrap(), "last");
        assert_eq!(find_password("", ["db", "5432", "m", "me"]), None);
    }
}
