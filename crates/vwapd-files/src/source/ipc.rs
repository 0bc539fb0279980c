//! Arrow IPC, as a file (Feather version 2) or as a stream, read batch by batch.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::{Buffer, MutableBuffer};
use arrow_ipc::reader::FileDecoder;
use arrow_ipc::{Block, Message, MetadataVersion};
use arrow_schema::SchemaRef;

use super::guard;
use super::packing::{grows_too_much, most_unpacked};
use super::stored::Stored;
use crate::error::{ENOUGH, Flow, MORE};
use crate::{Error, Result};

const FORMAT: &str = "Arrow file";
const MAGIC: &[u8] = b"ARROW1";
const MOST_METADATA_BYTES: u64 = 16 << 20;
/// Of one batch, or of all dictionaries, packed or unpacked.
const MOST_BATCH_BYTES: u64 = 256 << 20;

pub struct IpcFile {
    stored: Stored,
    schema: SchemaRef,
    /// Where a file's footer says that its messages start, dictionaries first. A stream has none.
    starts: Option<Vec<u64>>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::damaged(FORMAT, cause)
}

impl IpcFile {
    pub fn open(stored: Stored) -> Result<(Self, SchemaRef)> {
        let mut reader = Reader::new(&stored)?;
        let convert = |schema: Option<arrow_ipc::Schema>| {
            let schema = schema.ok_or_else(|| damaged("it has no schema"))?;
            if !schema.endianness().equals_to_target_endianness() {
                refuse!(Unrecognised, "the Arrow file has another byte order than this machine");
            }
            guard::decode(FORMAT, || arrow_ipc::convert::try_fb_to_schema(schema)).map(Arc::new)
        };
        let (schema, starts) = if reader.read(0..6)?.as_slice() == MAGIC {
            let end = stored.length.saturating_sub(10);
            let tail = reader.read(end..end + 10)?;
            if !tail.ends_with(MAGIC) {
                return Err(damaged("it is cut short"));
            }
            let footer = reader.read(end.saturating_sub(metadata_length(&tail)?)..end)?;
            let footer = arrow_ipc::root_as_footer(&footer).map_err(damaged)?;
            let blocks = [footer.dictionaries(), footer.recordBatches()].into_iter().flatten();
            let starts = blocks.flatten().map(|block| block.offset() as u64).collect();
            (convert(footer.schema())?, Some(starts))
        } else {
            let head = reader.head(0)?.ok_or_else(|| damaged("it has no schema"))?;
            (convert(head.message()?.header_as_schema())?, None)
        };
        Ok((Self { stored, schema: schema.clone(), starts }, schema))
    }

    pub fn batches(&self, wanted: &[usize], take: &mut dyn FnMut(RecordBatch) -> Flow) -> Flow {
        let mut reader = Reader::new(&self.stored)?;
        // This version stands for whichever each message names.
        let decoder = FileDecoder::new(self.schema.clone(), MetadataVersion::V1);
        let mut decoder = decoder.with_projection(wanted.to_vec());
        let mut listed = self.starts.as_ref().map(|starts| starts.iter());
        let mut next = 0;
        let mut dictionary_bytes = 0;
        let mut total_bytes = 0_u64;
        while let Some(start) = listed.as_mut().map_or(Some(next), |it| it.next().copied()) {
            let Some(head) = reader.head(start)? else {
                return if listed.is_some() { Err(damaged("a batch is missing")) } else { MORE };
            };
            let message = head.message()?;
            let head_bytes = head.bytes.len();
            let body_bytes = message.bodyLength() as u64;
            check_size(body_bytes)?;
            next = start + head_bytes as u64 + body_bytes;
            let dictionary = message.header_as_dictionary_batch();
            let batch = message.header_as_record_batch().or_else(|| dictionary?.data());
            let Some(batch) = batch else { continue };

            let bytes = reader.read(start..next)?;
            let size = unpacked_size(batch, &bytes[head_bytes..]);
            check_size(size.saturating_add(dictionary_bytes))?;
            total_bytes += size;
            if total_bytes > most_unpacked(self.stored.length) {
                return Err(grows_too_much());
            }
            let block = Block::new(0, head_bytes as i32, body_bytes as i64);
            if dictionary.is_some() {
                dictionary_bytes += size;
                guard::decode(FORMAT, || decoder.read_dictionary(&block, &bytes))?;
            } else if let Some(batch) =
                guard::decode(FORMAT, || decoder.read_record_batch(&block, &bytes))?
                && take(batch)?.is_break()
            {
                return ENOUGH;
            }
        }
        MORE
    }
}

fn check_size(bytes: u64) -> Result<()> {
    if bytes > MOST_BATCH_BYTES {
        refuse!(
            TooLarge,
            "a record batch unpacks to over 256 MiB; write the file with smaller batches"
        );
    }
    Ok(())
}

/// Each packed buffer starts with its unpacked length.
fn unpacked_size(batch: arrow_ipc::RecordBatch, body: &[u8]) -> u64 {
    let stated = |buffer: &arrow_ipc::Buffer| {
        batch.compression().filter(|_| buffer.length() >= 8)?;
        let start = body.get(usize::try_from(buffer.offset()).ok()?..)?;
        u64::try_from(i64::from_le_bytes(*start.first_chunk()?)).ok()
    };
    let buffers = batch.buffers().into_iter().flatten();
    buffers.filter_map(stated).fold(0, u64::saturating_add).max(body.len() as u64)
}

fn metadata_length(bytes: &[u8]) -> Result<u64> {
    let length = bytes.first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes).into());
    if length > MOST_METADATA_BYTES {
        refuse!(TooLarge, "the Arrow file's metadata is over 16 MiB, or damaged");
    }
    Ok(length)
}

/// What comes before a message's body: a mark (since Arrow 0.15), a length, and the metadata.
struct MessageHeader {
    bytes: Buffer,
    metadata_start: usize,
}

impl MessageHeader {
    fn message(&self) -> Result<Message<'_>> {
        arrow_ipc::root_as_message(&self.bytes[self.metadata_start..]).map_err(damaged)
    }
}

struct Reader {
    file: BufReader<File>,
    length: u64,
}

impl Reader {
    fn new(stored: &Stored) -> Result<Self> {
        Ok(Self { file: BufReader::new(stored.open()?), length: stored.length })
    }

    fn read(&mut self, range: Range<u64>) -> Result<Buffer> {
        if range.end > self.length {
            return Err(damaged("it is cut short"));
        }
        let mut bytes = MutableBuffer::from_len_zeroed((range.end - range.start) as usize);
        self.file.seek(SeekFrom::Start(range.start))?;
        self.file.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }

    /// `None` at the end of a stream.
    fn head(&mut self, start: u64) -> Result<Option<MessageHeader>> {
        if start >= self.length {
            return Ok(None);
        }
        let prefix = if self.read(start..start + 4)?.as_slice() == [0xff; 4] { 8 } else { 4 };
        let length = metadata_length(&self.read(start + prefix - 4..start + prefix)?)?;
        let bytes = self.read(start..start + prefix + length)?;
        Ok((length > 0).then_some(MessageHeader { bytes, metadata_start: prefix as usize }))
    }
}
