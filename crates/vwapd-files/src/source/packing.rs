//! A file's content, out of its archive and its encoding.

use std::fs::File;
use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, GBK, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use zip::ZipArchive;

use super::json;
use super::members::choose_among;
use super::stored::Stored;
use crate::{Error, ReadOptions, Result};

/// A packed file may grow to this size, or to `MOST_GROWTH` times its own. Candles grow 3 to 50 times.
const ALWAYS_UNPACKED: u64 = 32 << 20;
const MOST_GROWTH: u64 = 250;
const HEAD_BYTES: u64 = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Text,
    Json,
    Parquet,
    Arrow,
    Workbook,
}

enum Packing {
    None,
    Gzip,
    Zstd,
    /// With the member to read.
    Zip(String),
}

pub struct PackedFile {
    stored: Stored,
    packing: Packing,
    /// `None` passes on the file's own bytes.
    encoding: Option<&'static Encoding>,
}

impl PackedFile {
    pub fn open(stored: Stored, options: &ReadOptions) -> Result<(Self, Content)> {
        let mut file = Self { stored, packing: Packing::None, encoding: None };
        file.packing = match file.with_bytes(head)?[..] {
            [0x1f, 0x8b, ..] => Packing::Gzip,
            // Or a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Packing::Zstd,
            [b'P', b'K', 3 | 5, 4 | 6, ..] => {
                let names = member_names(&open_zip(&file.stored)?)?;
                if names.iter().any(|name| name == "xl/workbook.xml") {
                    return Ok((file, Content::Workbook));
                }
                Packing::Zip(choose_member(names, options.member.as_deref())?)
            }
            _ => Packing::None,
        };
        let start = file.with_bytes(head)?;
        file.encoding = match start[..] {
            [b'P', b'A', b'R', b'1', ..] => return Ok((file, Content::Parquet)),
            [b'A', b'R', b'R', b'O', b'W', b'1', ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
                return Ok((file, Content::Arrow));
            }
            [0xef, 0xbb, 0xbf, ..] => Some(UTF_8),
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => {
                refuse_other_formats(&start)?;
                options.encoding.or_else(|| is_gbk(&start).then_some(GBK))
            }
        };
        let is_json = json::starts(&file.with_text(head)?);
        Ok((file, if is_json { Content::Json } else { Content::Text }))
    }

    pub fn member(&self) -> Option<&str> {
        match &self.packing {
            Packing::Zip(member) => Some(member),
            _ => None,
        }
    }

    pub fn describe(&self, content: &str) -> String {
        let encoding = self.encoding.map_or(String::new(), |it| format!(" in {}", it.name()));
        let packing = match self.packing {
            Packing::None => "",
            Packing::Gzip => ", packed with gzip",
            Packing::Zstd => ", packed with zstd",
            Packing::Zip(_) => ", in a zip archive",
        };
        format!("{content}{encoding}{packing}")
    }

    /// For formats that are not read from front to back.
    pub fn unpack(self) -> Result<Stored> {
        match self.packing {
            Packing::None => Ok(self.stored),
            _ => self.with_bytes(Stored::copy_of),
        }
    }

    /// Gives `read` the text from its start.
    pub fn with_text<T>(&self, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        self.with_bytes(|bytes| {
            if self.encoding.is_none() {
                return read(bytes);
            }
            if self.encoding != Some(UTF_8) {
                let mut decoder = DecodeReaderBytesBuilder::new();
                return read(&mut decoder.encoding(self.encoding).strip_bom(true).build(bytes));
            }
            let start = head(bytes)?;
            read(
                &mut Cursor::new(start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&start))
                    .chain(bytes),
            )
        })
    }

    fn with_bytes<T>(&self, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        let length = self.stored.length;
        let mut file = self.stored.open()?.take(length);
        match &self.packing {
            Packing::None => read(&mut file),
            Packing::Gzip => {
                read(&mut Unpacked::new(flate2::read::MultiGzDecoder::new(file), length))
            }
            Packing::Zstd => read(&mut Unpacked::new(zstd::Decoder::new(file)?, length)),
            Packing::Zip(member) => {
                let mut archive = open_zip(&self.stored)?;
                let member = archive.by_name(member).map_err(damaged_zip)?;
                read(&mut Unpacked::new(member, length))
            }
        }
    }
}

/// Stops a small file that unpacks without end.
pub struct Unpacked<R> {
    reader: R,
    left: u64,
}

impl<R> Unpacked<R> {
    pub fn new(reader: R, packed_length: u64) -> Self {
        Self { reader, left: most_unpacked(packed_length) }
    }
}

pub fn most_unpacked(packed_length: u64) -> u64 {
    packed_length.saturating_mul(MOST_GROWTH).max(ALWAYS_UNPACKED)
}

pub fn grows_too_much() -> Error {
    error!(
        TooLarge,
        "the file unpacks to over {MOST_GROWTH} times its size, which no table of candles does"
    )
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let left = self.left.checked_sub(count as u64);
        self.left = left.ok_or_else(|| io::Error::other(grows_too_much()))?;
        Ok(count)
    }
}

fn head(reader: &mut dyn Read) -> Result<Vec<u8>> {
    let mut head = vec![];
    reader.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

fn refuse_other_formats(start: &[u8]) -> Result<()> {
    let what = match start {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an old or locked workbook; save the sheet as CSV or xlsx",
        [b'F', b'E', b'A', b'1', ..] => "Feather version 1; save it as version 2",
        [b'D', b'B', b'N', 1..=9, ..] => {
            "Databento's DBN; ask for CSV, or convert it with dbn --csv"
        }
        [0x89, b'H', b'D', b'F', ..] => "HDF5; save the table as Parquet or CSV",
        [0x80, 2..=5, ..] => "a Python pickle; save the table as Parquet or CSV",
        [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', ..]
        | [b'7', b'z', 0xbc, 0xaf, ..]
        | [b'R', b'a', b'r', b'!', ..] => {
            "packed in a way other than gzip, zstd or zip; unpack this file first"
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'P', b'K', 3, 4, ..] => {
            "an archive inside an archive; unpack this file first"
        }
        _ if start.get(257..262) == Some(b"ustar") => {
            "a tar archive; unpack it, and name the folder"
        }
        _ => return Ok(()),
    };
    refuse!(Unrecognised, "this is {what}")
}

/// Chinese trading programs name no encoding, but write "open" or "source of the data" in GBK.
fn is_gbk(start: &[u8]) -> bool {
    let has = |word: &str| memchr::memmem::find(start, &GBK.encode(word).0).is_some();
    has("开盘") || has("数据来源")
}

pub fn open_zip(stored: &Stored) -> Result<ZipArchive<File>> {
    ZipArchive::new(stored.open()?).map_err(damaged_zip)
}

pub fn damaged_zip(error: zip::result::ZipError) -> Error {
    Error::damaged("zip archive", error)
}

fn member_names(archive: &ZipArchive<File>) -> Result<Vec<String>> {
    archive.file_names().map(|name| Ok(name.map_err(damaged_zip)?.into_owned())).collect()
}

fn choose_member(mut names: Vec<String>, chosen: Option<&str>) -> Result<String> {
    if names.iter().any(|name| name == "[Content_Types].xml" || name == "mimetype") {
        refuse!(
            Unrecognised,
            "this is a document other than an xlsx workbook; save the sheet as CSV or xlsx"
        );
    }
    names.retain(|name| {
        !name.ends_with('/') && !name.starts_with("__MACOSX/") && !name.ends_with(".DS_Store")
    });
    match (chosen, &names[..]) {
        (Some(member), _) if names.iter().any(|name| name == member) => Ok(member.to_owned()),
        (None, [only]) => Ok(only.clone()),
        (_, []) => refuse!(NoBars, "the zip archive is empty"),
        _ => Err(choose_among("the zip archive holds", &names)),
    }
}
