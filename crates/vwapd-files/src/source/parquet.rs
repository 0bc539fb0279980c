//! Parquet, read page by page.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::{Arc, OnceLock};

use arrow_array::RecordBatch;
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::CompressionCodec;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::guard;
use super::stored::Stored;
use crate::error::{ENOUGH, Flow, MORE};
use crate::{Error, Result};

const FORMAT: &str = "Parquet file";
const ROWS_PER_BATCH: usize = 8192;
const MOST_FOOTER_BYTES: u32 = 64 << 20;
const MOST_GROUP_ROWS: i64 = 1 << 26;
/// Rows that repeat one value take next to no room, but no table of candles is made of them.
const MOST_ROWS_PER_BYTE: i64 = 100;
const ALWAYS_READ_ROWS: i64 = 1 << 20;
/// One page of each column is held at a time. Writers make them about 1 MiB.
const MOST_PAGE_BYTES: u64 = 64 << 20;
const MOST_HELD_BYTES: u64 = 1 << 30;

pub struct ParquetFile(Stored);

impl ParquetFile {
    pub fn open(stored: Stored) -> Result<(Self, SchemaRef)> {
        let file = Self(stored);
        let schema = file.metadata()?.schema().clone();
        Ok((file, schema))
    }

    fn metadata(&self) -> Result<ArrowReaderMetadata> {
        let mut file = self.0.open()?;
        let mut tail = [0; 8];
        file.seek(SeekFrom::Start(self.0.length.saturating_sub(8)))?;
        file.read_exact(&mut tail)?;
        let [a, b, c, d, magic @ ..] = tail;
        if magic != *b"PAR1" {
            return Err(Error::damaged(FORMAT, "it is cut short, or encrypted"));
        } else if u32::from_le_bytes([a, b, c, d]) > MOST_FOOTER_BYTES {
            refuse!(TooLarge, "the Parquet file's footer is over 64 MiB");
        }
        let metadata = guard::decode(FORMAT, || {
            let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
            let plain = ArrowReaderMetadata::load(&file, options.clone())?;
            let fields: Vec<_> = plain.schema().fields().iter().map(with_text_as_views).collect();
            let options = options.with_schema(Arc::new(Schema::new(fields)));
            ArrowReaderMetadata::try_new(plain.metadata().clone(), options)
        })?;
        let mut rows_left =
            (self.0.length as i64).saturating_mul(MOST_ROWS_PER_BYTE).max(ALWAYS_READ_ROWS);
        for group in metadata.metadata().row_groups() {
            let rows = group.num_rows();
            if !(0..=MOST_GROUP_ROWS).contains(&rows) {
                refuse!(
                    TooLarge,
                    "a row group has {rows} rows, and the limit is {MOST_GROUP_ROWS}; write the file with smaller row groups"
                );
            }
            rows_left -= rows;
            if rows_left < 0 {
                refuse!(
                    TooLarge,
                    "the row groups unpack to over {MOST_ROWS_PER_BYTE} rows for each byte of the file, which no table of candles does"
                );
            }
            let mut codecs = group.columns().iter().map(|column| column.compression_codec());
            if let Some(codec) =
                codecs.find(|it| matches!(it, CompressionCodec::BROTLI | CompressionCodec::LZO))
            {
                refuse!(
                    Unrecognised,
                    "the Parquet file is packed with {codec:?}; write it with Snappy, zstd, gzip or LZ4"
                );
            }
        }
        Ok(metadata)
    }

    /// Gives batches of the columns `wanted`, which is sorted.
    pub fn batches(&self, wanted: &[usize], take: &mut dyn FnMut(RecordBatch) -> Flow) -> Flow {
        let metadata = self.metadata()?;
        let columns = ProjectionMask::roots(metadata.parquet_schema(), wanted.iter().copied());
        let stated_rows: i64 =
            metadata.metadata().row_groups().iter().map(|it| it.num_rows()).sum();
        let refusal = Arc::new(OnceLock::new());
        let pages = CheckedFile {
            file: self.0.open()?,
            length: self.0.length,
            most_bytes: MOST_PAGE_BYTES.min(MOST_HELD_BYTES / wanted.len().max(1) as u64),
            refusal: refusal.clone(),
        };
        let mut reader = guard::decode(FORMAT, || {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(pages, metadata);
            builder.with_projection(columns).with_batch_size(ROWS_PER_BATCH).build()
        })?;
        let mut rows = 0;
        loop {
            let batch = guard::decode(FORMAT, || reader.next().transpose());
            let batch = batch.map_err(|error| refusal.get().cloned().unwrap_or(error))?;
            rows += batch.as_ref().map_or(0, |batch| batch.num_rows() as i64);
            if rows > stated_rows || batch.is_none() && rows < stated_rows {
                return Err(Error::damaged(FORMAT, "it has not as many rows as its footer says"));
            }
            let Some(batch) = batch else { return MORE };
            if take(batch)?.is_break() {
                return ENOUGH;
            }
        }
    }
}

/// A view points into its page, so one long text that every row repeats is not copied for each.
fn with_text_as_views(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Utf8 => DataType::Utf8View,
        DataType::Binary => DataType::BinaryView,
        _ => return field.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

/// The file as the decoder sees it, which allocates whatever a page's header states.
struct CheckedFile {
    file: File,
    length: u64,
    most_bytes: u64,
    refusal: Arc<OnceLock<Error>>,
}

impl CheckedFile {
    fn check(&self, bytes: u64) -> Result<(), ParquetError> {
        if bytes <= self.most_bytes {
            return Ok(());
        }
        let limit = self.most_bytes >> 20;
        let refusal = self.refusal.get_or_init(|| {
            error!(TooLarge, "a page of the Parquet file unpacks to over {limit} MiB; write the file with smaller row groups")
        });
        Err(ParquetError::General(refusal.to_string()))
    }
}

impl Length for CheckedFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for CheckedFile {
    type T = BufReader<File>;

    /// Is called at each page's header, and at the data of a page whose header was read ahead.
    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = self.file.get_read(start)?;
        self.check(stated_page_bytes(reader.fill_buf()?).unwrap_or(0))?;
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.check(length as u64)?;
        self.file.get_bytes(start, length)
    }
}

/// A page's header is in Thrift's compact form. It starts with three 32-bit fields: the page's type,
/// its unpacked size and its packed size. A checksum may follow, and then a dictionary's number of
/// values, for which the decoder makes room too.
fn stated_page_bytes(mut header: &[u8]) -> Option<u64> {
    const DICTIONARY_PAGE: u64 = 2;
    let kind = next_integer(&mut header).filter(|kind| *kind <= 3)?;
    let unpacked = next_integer(&mut header)?;
    next_integer(&mut header)?;
    next_integer(&mut header);
    let values = next_integer(&mut header.get(1..)?).filter(|_| kind == DICTIONARY_PAGE);
    Some(unpacked.max(values.unwrap_or(0).saturating_mul(4)))
}

fn next_integer(bytes: &mut &[u8]) -> Option<u64> {
    let [0x15, rest @ ..] = *bytes else { return None };
    let (digits, rest) = rest.split_at(rest.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1);
    *bytes = rest;
    Some(digits.iter().rev().fold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)) >> 1)
}
