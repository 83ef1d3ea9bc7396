package dicomseek;

import com.ibm.icu.text.FilteredNormalizer2;
import com.ibm.icu.text.Normalizer2;
import com.ibm.icu.text.UnicodeSet;
import java.util.Map;
import org.apache.lucene.analysis.TokenStream;
import org.apache.lucene.analysis.icu.ICUFoldingFilter;
import org.apache.lucene.analysis.icu.ICUNormalizer2Filter;
import org.apache.lucene.analysis.icu.segmentation.ICUTokenizer;
import org.elasticsearch.index.analysis.NormalizingTokenFilterFactory;
import org.elasticsearch.index.analysis.TokenFilterFactory;
import org.elasticsearch.index.analysis.TokenizerFactory;
import org.elasticsearch.indices.analysis.AnalysisModule.AnalysisProvider;
import org.elasticsearch.plugins.AnalysisPlugin;
import org.elasticsearch.plugins.Plugin;

/** Lucene's ICU analysis for the local node, under the names that Elastic's analysis-icu gives it. */
public class IcuPlugin extends Plugin implements AnalysisPlugin {
    @Override
    public Map<String, AnalysisProvider<TokenizerFactory>> getTokenizers() {
        return Map.of("icu_tokenizer", (index, environment, name, settings) ->
            TokenizerFactory.newFactory(name, ICUTokenizer::new));
    }

    @Override
    public Map<String, AnalysisProvider<TokenFilterFactory>> getTokenFilters() {
        return Map.of(
            "icu_normalizer", filter(Normalizer2.getNFKCCasefoldInstance()),
            "icu_folding", filter(ICUFoldingFilter.NORMALIZER));
    }

    private static AnalysisProvider<TokenFilterFactory> filter(Normalizer2 normalizer) {
        return (index, environment, name, settings) -> {
            String only = settings.get("unicode_set_filter");
            return new Filter(name, only == null
                ? normalizer
                : new FilteredNormalizer2(normalizer, new UnicodeSet(only).freeze()));
        };
    }

    private record Filter(String name, Normalizer2 normalizer) implements NormalizingTokenFilterFactory {
        @Override
        public TokenStream create(TokenStream tokens) {
            return new ICUNormalizer2Filter(tokens, normalizer);
        }
    }
}
