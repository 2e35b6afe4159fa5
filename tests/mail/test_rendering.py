import email
import email.policy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparekey.core.kinds import MAILS
from sparekey.core.languages import LANGUAGES
from sparekey.mail.rendering import Renderer, TemplateContext
from sparekey.settings import Settings

TEXT = st.text(
    st.characters(exclude_categories=["Cc", "Cs"]) | st.sampled_from("<>&\"'%{}"), min_size=1, max_size=30
)


@pytest.fixture(scope="module", params=[None, "https://app.example.com/a&b"])
def letters(request):
    return Renderer(Settings(frontend_url=request.param, site_name="A & B <sample>"))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    facts=st.builds(
        TemplateContext,
        kind=st.sampled_from(MAILS),
        language=st.sampled_from(LANGUAGES),
        username=TEXT,
        email=st.just("sample@example.com"),
        token=st.from_regex(r"[A-Za-z0-9_-]{32}", fullmatch=True),
        forced=st.booleans(),
        reminder=st.booleans(),
        message=st.none() | TEXT,
    )
)
def test_a_filled_stencil_is_what_jinja_renders(letters, facts):
    rendered = letters.render(facts)
    sent = email.message_from_bytes(letters.mail(facts, "sample", 0).content, policy=email.policy.default)

    assert letters.fill(facts) == rendered
    parts = [sent.get_body((kind,)).get_content().replace("\r\n", "\n") for kind in ("plain", "html")]
    assert parts == [rendered.text, rendered.html]
