<node>
  <interface name="org.imagepipe.ImagePipe2">
    <method name="AddBufferCollection">
      <arg name="collection_id" type="u" direction="in"/>
      <arg name="token" type="s" direction="in"/>
    </method>
    <method name="AddImage">
      <arg name="image_id" type="u" direction="in"/>
      <arg name="collection_id" type="u" direction="in"/>
      <arg name="buffer_index" type="u" direction="in"/>
      <arg name="format" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In3" value="QVariantMap"/>
    </method>
    <method name="RemoveImage">
      <arg name="image_id" type="u" direction="in"/>
    </method>
    <method name="RemoveBufferCollection">
      <arg name="collection_id" type="u" direction="in"/>
    </method>
    <method name="PresentImage">
      <arg name="image_id" type="u" direction="in"/>
      <arg name="time" type="t" direction="in"/>
      <arg name="acquire" type="ah" direction="in"/>
      <arg name="release" type="ah" direction="in"/>
      <arg name="presentation_time" type="t" direction="out"/>
      <arg name="interval" type="t" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In3" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
    </method>
    <signal name="Closed">
      <arg name="error_name" type="s"/>
      <arg name="message" type="s"/>
    </signal>
  </interface>
</node>
