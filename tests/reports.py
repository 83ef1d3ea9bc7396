"""Small PDF and CDA reports, and instances that hold them."""

import zlib

from tests.factory import instance

PDF_CLASS = "1.2.840.10008.5.1.4.1.1.104.1"
CDA_CLASS = "1.2.840.10008.5.1.4.1.1.104.2"
A_PICTURE = "BI /W 1 /H 1 /BPC 8 /CS /G ID x EI"
# No password opens it, not even the empty one.
LOCK = f"/Encrypt << /Filter /Standard /V 1 /R 2 /P -4 /O <{'1' * 64}> /U <{'2' * 64}> >> /ID [<00> <00>]"


def lines(*texts):
    """What draws these lines on a page."""
    shown = " ".join(f"({text}) Tj T*" for text in texts)
    return f"BT /F 10 Tf 12 TL 20 800 Td {shown} ET"


def pdf(*pages, trailer="", padding=0):
    """A PDF with a page for each content stream. `padding` adds that many bytes, to make it bulk data."""
    resources = "/Resources << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >>"
    kids = " ".join(f"{3 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [b"<< /Type /Catalog /Pages 2 0 R >>", f"<< /Type /Pages /Count {len(pages)} /Kids [{kids}] >>".encode()]
    for content in pages:
        stream = zlib.compress(content.encode())
        page = f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 595 842] {resources} /Contents {len(objects) + 2} 0 R >>"
        objects.append(page.encode())
        objects.append(b"<< /Filter /FlateDecode /Length %d >>\nstream\n%b\nendstream" % (len(stream), stream))
    data = b"%PDF-1.4\n%\xff" + b"x" * padding + b"\n"
    table = b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    end = f"trailer\n<< /Root 1 0 R /Size {len(objects) + 1} {trailer} >>\nstartxref\n{len(data)}\n%%EOF\n"
    return data + table + end.encode()


def cda(body, encoding="UTF-8", doctype=""):
    start = f'<?xml version="1.0" encoding="{encoding}"?>{doctype}<ClinicalDocument xmlns="urn:hl7-org:v3">'
    return f"{start}<component>{body}</component></ClinicalDocument>".encode(encoding)


def report(study, content, **attributes):
    is_cda = content.startswith(b"<?xml")
    usual = {
        "SOPClassUID": CDA_CLASS if is_cda else PDF_CLASS,
        "Modality": "DOC",
        "MIMETypeOfEncapsulatedDocument": "text/XML" if is_cda else "application/pdf",
        "EncapsulatedDocument": content,
    }
    return instance(study, **usual | attributes)
