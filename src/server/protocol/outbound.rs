//! Encodes the messages that the server sends, into one buffer.

use keel_sql::{Error, Format, Notice, ResultColumn, TransactionStatus};

#[derive(Default)]
pub struct Outbound {
    pub bytes: Vec<u8>,
}

/// Messages that have no body.
#[derive(Clone, Copy)]
pub enum Signal {
    ParseComplete = b'1' as isize,
    BindComplete = b'2' as isize,
    CloseComplete = b'3' as isize,
    NoData = b'n' as isize,
    PortalSuspended = b's' as isize,
    EmptyQuery = b'I' as isize,
    CopyDone = b'c' as isize,
}

#[derive(Clone, Copy)]
pub enum Authentication {
    Ok = 0,
    Sasl = 10,
    SaslContinue = 11,
    SaslFinal = 12,
}

/// A zero inside the text would end the field early and put the client out of step.
fn put_text(out: &mut Vec<u8>, text: &str) {
    out.extend(text.bytes().map(|byte| if byte == 0 { b'?' } else { byte }));
    out.push(0);
}

fn put_count(out: &mut Vec<u8>, count: usize) {
    out.extend_from_slice(&(count as u16).to_be_bytes());
}

impl Outbound {
    fn message(&mut self, tag: u8, body: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len() + 1;
        self.bytes.extend_from_slice(&[tag, 0, 0, 0, 0]);
        body(&mut self.bytes);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }

    pub fn signal(&mut self, signal: Signal) {
        self.bytes.extend_from_slice(&[signal as u8, 0, 0, 0, 4]);
    }

    pub fn authentication(&mut self, step: Authentication, data: &[u8]) {
        self.message(b'R', |out| {
            out.extend_from_slice(&(step as u32).to_be_bytes());
            out.extend_from_slice(data);
        });
    }

    /// Tells a newer client that this is protocol 3.0, and which of its extensions are unknown here.
    pub fn negotiate_version(&mut self, unknown: &[String]) {
        self.message(b'v', |out| {
            out.extend_from_slice(&(3u32 << 16).to_be_bytes());
            out.extend_from_slice(&(unknown.len() as u32).to_be_bytes());
            unknown.iter().for_each(|name| put_text(out, name));
        });
    }

    pub fn cancel_key(&mut self, pid: u32, secret: u32) {
        self.message(b'K', |out| out.extend([pid, secret].into_iter().flat_map(u32::to_be_bytes)));
    }

    pub fn parameter(&mut self, name: &str, value: &str) {
        self.message(b'S', |out| [name, value].into_iter().for_each(|text| put_text(out, text)));
    }

    pub fn ready(&mut self, status: TransactionStatus) {
        let letter = match status {
            TransactionStatus::Idle => b'I',
            TransactionStatus::InTransaction => b'T',
            TransactionStatus::Failed => b'E',
        };
        self.bytes.extend_from_slice(&[b'Z', 0, 0, 0, 5, letter]);
    }

    pub fn parameter_types(&mut self, types: &[u32]) {
        self.message(b't', |out| {
            put_count(out, types.len());
            out.extend(types.iter().flat_map(|oid| oid.to_be_bytes()));
        });
    }

    pub fn columns(&mut self, columns: Option<&[ResultColumn]>) {
        let Some(columns) = columns else { return self.signal(Signal::NoData) };
        self.message(b'T', |out| {
            put_count(out, columns.len());
            for column in columns {
                put_text(out, &column.name);
                let (table, number) = column.origin.unwrap_or_default();
                out.extend_from_slice(&table.to_be_bytes());
                out.extend_from_slice(&number.to_be_bytes());
                out.extend_from_slice(&column.ty.oid().to_be_bytes());
                out.extend_from_slice(&column.ty.length().to_be_bytes());
                out.extend_from_slice(&column.modifier.to_be_bytes());
                put_count(out, usize::from(column.format == Format::Binary));
            }
        });
    }

    /// `value` appends the value at a position, or returns false for NULL.
    pub fn row(&mut self, count: usize, value: impl Fn(usize, &mut Vec<u8>) -> bool) {
        self.message(b'D', |out| {
            put_count(out, count);
            for position in 0..count {
                let start = out.len() + 4;
                out.extend_from_slice(&[0xff; 4]);
                if value(position, out) {
                    let length = (out.len() - start) as u32;
                    out[start - 4..start].copy_from_slice(&length.to_be_bytes());
                }
            }
        });
    }

    pub fn complete(&mut self, tag: &str, count: Option<u64>) {
        self.message(b'C', |out| {
            out.extend_from_slice(tag.as_bytes());
            if let Some(count) = count {
                out.push(b' ');
                out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
            }
            out.push(0);
        });
    }

    /// `tag` is `G` for COPY FROM STDIN and `H` for COPY TO STDOUT.
    pub fn begin_copy(&mut self, tag: u8, columns: usize, format: Format) {
        let binary = format == Format::Binary;
        self.message(tag, |out| {
            out.push(binary.into());
            put_count(out, columns);
            (0..columns).for_each(|_| put_count(out, binary.into()));
        });
    }

    pub fn copy_data(&mut self, data: &[u8]) {
        self.message(b'd', |out| out.extend_from_slice(data));
    }

    pub fn notice(&mut self, notice: Notice) {
        self.report(b'N', notice.severity, &Error::new(notice.code, notice.message));
    }

    pub fn error(&mut self, severity: &str, error: &Error) {
        self.report(b'E', severity, error);
    }

    fn report(&mut self, tag: u8, severity: &str, report: &Error) {
        let position = report.position.map(|position| position.to_string());
        let fields = [
            (b'S', Some(severity)),
            (b'V', Some(severity)),
            (b'C', Some(report.code)),
            (b'M', Some(report.message.as_str())),
            (b'D', report.detail.as_deref()),
            (b'H', report.hint.as_deref()),
            (b'P', position.as_deref()),
            (b'W', report.context.as_deref()),
            (b't', report.table.as_deref()),
            (b'c', report.column.as_deref()),
            (b'n', report.constraint.as_deref()),
        ];
        self.message(tag, |out| {
            for (code, text) in fields {
                if let Some(text) = text {
                    out.push(code);
                    put_text(out, text);
                }
            }
            out.push(0);
        });
    }
}
