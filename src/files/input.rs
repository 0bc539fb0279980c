//! A file's text, out of its archive and its encoding, as often as it is asked for.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use zip::ZipArchive;

use super::ReadOptions;

pub struct Input {
    file: File,
    /// As of opening, so that every pass reads the same rows of a file that is growing.
    length: u64,
    member: Option<String>,
    encoding: Option<&'static Encoding>,
}

impl Input {
    /// `-` is standard input. What cannot be read twice is first copied to a temporary file.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let file = if path == Path::new("-") {
            copy_to_temporary(&mut io::stdin().lock())?
        } else {
            let mut file = File::open(path)?;
            if file.metadata()?.is_file() { file } else { copy_to_temporary(&mut file)? }
        };
        let length = file.metadata()?.len();
        Ok(Self { file, length, member: options.member.clone(), encoding: options.encoding })
    }

    /// Gives `read` the text from its start: UTF-8, or the file's own bytes if it names no encoding.
    pub fn with_text<T>(&self, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        let mut file = &self.file;
        file.rewind()?;
        let (magic, mut bytes) = peek(file.take(self.length))?;
        match magic[..] {
            [0x1f, 0x8b, ..] => self.decode(&mut flate2::read::MultiGzDecoder::new(bytes), read),
            [b'P', b'K', 3 | 5, 4 | 6] => {
                let mut archive = ZipArchive::new(file).context("the zip archive is damaged")?;
                let member = self.choose_member(&archive)?;
                self.decode(&mut archive.by_name(&member)?, read)
            }
            _ => self.decode(&mut bytes, read),
        }
    }

    fn choose_member(&self, archive: &ZipArchive<&File>) -> Result<String> {
        let names = archive.file_names().collect::<Result<Vec<_>, _>>()?;
        if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
            bail!("this is a spreadsheet; save the sheet as CSV");
        }
        let is_data = |name: &&str| {
            !name.ends_with('/') && !name.starts_with("__MACOSX/") && !name.ends_with(".DS_Store")
        };
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).filter(is_data).collect();
        match (&self.member, &names[..]) {
            (Some(member), _) if names.contains(&member.as_str()) => Ok(member.clone()),
            (None, [only]) => Ok((*only).to_owned()),
            (_, []) => bail!("the zip archive is empty"),
            _ => bail!("the zip archive holds {names:?}; choose one with --member"),
        }
    }

    fn decode<T>(
        &self,
        bytes: &mut dyn Read,
        read: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let (magic, mut bytes) = peek(bytes)?;
        let encoding = match magic[..] {
            [0xef, 0xbb, 0xbf, ..] => Some(UTF_8),
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            [0xd0, 0xcf, 0x11, 0xe0] => bail!("this is a spreadsheet; save the sheet as CSV"),
            [b'P', b'A', b'R', b'1'] => bail!("this is a Parquet file; convert it to CSV"),
            [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] | [b'B', b'Z', b'h', _] => {
                bail!("only gzip and zip are unpacked; unpack this file first")
            }
            _ => self.encoding,
        };
        if encoding.is_none() {
            return read(&mut bytes);
        }
        read(&mut DecodeReaderBytesBuilder::new().encoding(encoding).strip_bom(true).build(bytes))
    }
}

/// The first four bytes, and a reader that still starts with them.
fn peek(mut reader: impl Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut magic = vec![];
    reader.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Cursor::new(magic).chain(reader)))
}

fn copy_to_temporary(reader: &mut dyn Read) -> Result<File> {
    let mut file = tempfile::tempfile().context("cannot make a temporary file (see TMPDIR)")?;
    io::copy(reader, &mut file)?;
    Ok(file)
}
